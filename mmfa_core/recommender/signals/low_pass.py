"""A wide low-pass filter on the graph of users and items: the ideal filter of GF-CF (Shen et al., 2021).

The factors hold a few dozen broad tastes. Several hundred singular vectors of the normalised graph also hold its small
communities, such as a town or a niche, which is where a long tail's items are.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.sparse import SparsePattern
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.start import singular_vectors
from mmfa_core.recommender.signals.embeddings import UNKNOWN, Vocabulary
from mmfa_core.recommender.signals.queries import LIFETIME, Queries
from mmfa_core.recommender.signals.signal import Feature, Signal, by_horizon
from mmfa_core.storable import storable

_FEATURES = (Feature("filtered history", 1.0),)


@storable("low_pass")
@dataclass(frozen=True)
class LowPass(Signal):
    """V holds the leading right singular vectors of U⁻¹ X D⁻¹. A history x points to x D⁻¹ V, and an item scores by how
    far that lies along its own row of V. The row's length would mostly repeat its popularity, so it is divided out.

    X is the users' interest in the items, and U and D hold powers of its sums by user and by item. GF-CF takes square
    roots. A lower power for the users gives more say to those with long histories, who know their niches best.
    """

    vocabulary: Vocabulary
    vectors: Floats  # (places, rank) float32: the rows of V, at unit length
    degrees: Floats  # (places,) float32: D over those rows' lengths

    name = "low-pass filter"
    description = "It belongs to the same niche as this user's items"

    @classmethod
    def fit(cls, sample: Interactions, interests: Floats, items: int, rng: np.random.Generator) -> Self:
        vocabulary, users = Vocabulary.of(sample.items, items), sample.users
        places, count = vocabulary.places_of(sample.items), len(vocabulary)
        scales = (np.bincount(places, interests, count) ** constants.LOW_PASS_ITEM_POWER).astype(np.float32)
        scales[UNKNOWN] = 1
        user_scales = np.bincount(users, interests) ** constants.LOW_PASS_USER_POWER
        values = (places != UNKNOWN) * interests / (user_scales[users] * scales[places])
        graph = SparsePattern(sample.starts, places, *(np.arange(n, dtype=np.int32) for n in (count, len(sample))))
        # A filter that is nearly as wide as the graph would pass a history unchanged.
        rank = min(constants.LOW_PASS_RANK, min(count, len(sample)) // constants.LOW_PASS_NARROWING + 1)
        vectors = singular_vectors(graph, *graph.reversed(), values, rank, rng)
        lengths = np.linalg.norm(vectors, axis=1) + np.float32(1e-9)
        return cls(vocabulary, vectors / lengths[:, None], scales / lengths)

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        histories = _weighted_sums(self.vectors, queries.interactions.starts, *self._entries(queries))
        into[:, column] = self.vocabulary.match(self.vectors, histories, candidates)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        places, weights = self._entries(queries)
        return by_horizon(weights[:, None], self.vectors[self.vocabulary.places_of(rows)] @ self.vectors[places].T)

    def _entries(self, queries: Queries) -> tuple[Integers, Floats]:
        """The places of the users' items, and the weights of their vectors."""
        places = self.vocabulary.places_of(queries.interactions.items)
        return places, queries.weights[:, LIFETIME] / self.degrees[places]


@kernel
def _weighted_sums(vectors: Floats, starts: Integers, places: Integers, weights: Floats) -> Floats:
    sums = np.zeros((len(starts) - 1, vectors.shape[1]), np.float32)
    for user, own in enumerate(sums):
        for entry in range(starts[user], starts[user + 1]):
            vector, weight = vectors[places[entry]], weights[entry]
            for k in range(len(own)):
                own[k] += weight * vector[k]
    return sums

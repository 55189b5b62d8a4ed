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
    """With V the leading right singular vectors of U^-½ X D^-½, a history x scores x D^-½ V Vᵀ D^½.

    X is the users' interest in the items, and U and D hold its sums by user and by item.
    """

    vocabulary: Vocabulary
    vectors: Floats  # (places, rank) float32: D^½ V
    degrees: Floats  # (places,) float32: D

    name = "low-pass filter"
    description = "It belongs to the same niche as this user's items"

    @classmethod
    def fit(cls, sample: Interactions, interests: Floats, items: int, rng: np.random.Generator) -> Self:
        vocabulary, users = Vocabulary.of(sample.items, items), sample.users
        places, count = vocabulary.places_of(sample.items), len(vocabulary)
        degrees = np.bincount(places, interests, count).astype(np.float32)
        degrees[UNKNOWN] = 1
        values = (places != UNKNOWN) * interests / np.sqrt(np.bincount(users, interests)[users] * degrees[places])
        graph = SparsePattern(sample.starts, places, *(np.arange(n, dtype=np.int32) for n in (count, len(sample))))
        # A filter that is nearly as wide as the graph would pass a history unchanged.
        rank = min(constants.LOW_PASS_RANK, min(count, len(sample)) // constants.LOW_PASS_NARROWING + 1)
        vectors = singular_vectors(graph, *graph.reversed(), values, rank, rng)
        return cls(vocabulary, vectors * np.sqrt(degrees)[:, None], degrees)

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
        """The places of the users' items, and their weights: x D⁻¹."""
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

"""What lies close to the items that a user rated low, and to none that they liked.

People do go on to the sequel of a film that they gave one star, so a blend that learns from what they do would offer
it. Nobody would call that list good, so this signal is a rule, and its weight is fixed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.factors.model import Candidates, FactorModel
from mmfa_core.recommender.signals.links import Links, Sources
from mmfa_core.recommender.signals.queries import HORIZONS, Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal
from mmfa_core.storable import storable

_LOW, _ALL = range(2)
_FEATURES = (Feature("closeness", -8.0, Shape.FIXED, usual_top=1.0),)


@storable("low_ratings")
@dataclass(frozen=True)
class LowRatings(Signal):
    closest: Floats  # (items,) float32: the closeness of each item's nearest neighbour

    name = "low ratings"
    description = "It is close to what this user rated low"

    @classmethod
    def fit(cls, model: FactorModel) -> Self:
        links, closest = model.neighbours, np.full(len(model.items), 1e-6, np.float32)
        np.maximum.at(closest, np.repeat(np.arange(len(links.starts) - 1), np.diff(links.starts)), links.closeness)
        return cls(closest)

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        if has_low_ratings(queries):
            sums = np.zeros((len(candidates.rows), 2), np.float32)
            _links(queries).measure(queries, candidates, slice(_LOW, _ALL + 1), sums, 0, self._sources(queries))
            low_share = sums[:, _LOW] / (sums[:, _ALL] + np.float32(1e-9))
            into[:, column] = np.sqrt(np.minimum(sums[:, _LOW], 1)) * low_share**2

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        return _links(queries).parts(self._sources(queries), rows, slice(_LOW, _LOW + 1))

    def _sources(self, queries: Queries) -> Sources:
        pairs = queries.interactions
        weights = np.zeros((len(pairs.items), HORIZONS), np.float32)
        weights[:, _ALL] = 1 / self.closest.take(pairs.items, mode="clip")
        weights[:, _LOW] = weights[:, _ALL] * lowness(queries)
        return Sources(pairs.items, weights)


def has_low_ratings(queries: Queries) -> bool:
    return bool((queries.interactions.ratings < queries.model.scale.disliked_below).any())


def lowness(queries: Queries) -> Floats:
    """(interactions,) float32. The lowest eighth of the scale counts in full, and one just below the middle hardly."""
    scale = queries.model.scale
    worst = scale.lowest + (scale.highest - scale.lowest) / 8
    below = np.fmax(scale.disliked_below - queries.interactions.ratings, 0) / max(scale.disliked_below - worst, 1e-9)
    return np.asarray(np.minimum(below, 1) ** 3, np.float32)


def _links(queries: Queries) -> Links:
    neighbours = queries.model.neighbours
    return Links(neighbours.starts, neighbours.targets, neighbours.closeness)

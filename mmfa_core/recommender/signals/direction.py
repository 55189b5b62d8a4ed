"""Where a user's recent items point among the factors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.dense import dot, four_row_dots
from mmfa_core.kernels.prefetch import prefetch_entry, prefetch_row
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.similarity import similarities
from mmfa_core.recommender.signals.queries import HORIZONS, Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal, at_each_horizon, by_horizon
from mmfa_core.storable import storable

_FEATURES = at_each_horizon("cosine", (1.0, 1.0, 0.5, 0.0), shape=Shape.CONTRAST)  # the factors hold it too


@storable("recent_direction")
@dataclass(frozen=True)
class RecentDirection(Signal):
    """At each horizon, the cosine between an item and the weighted sum of the user's, all of unit length."""

    first_horizon: int

    name = "recent direction"
    description = "It is like what this user has been looking at lately"

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES[self.first_horizon :]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        items, pairs = queries.model.items, queries.interactions
        space = items.embedding, items.expected_distance, *queries.model.population.geometry
        measure_cosines(
            *space, pairs.starts, pairs.items, queries.weights, self.first_horizon, *candidates, into, column
        )

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        likeness = similarities(queries.model, rows, queries.interactions.items)
        return by_horizon(queries.weights[:, self.first_horizon :], likeness)


@kernel
def measure_cosines(
    vectors: Floats,
    lengths: Floats,
    centre: Floats,
    metric: Floats,
    user_starts: Integers,
    items: Integers,
    weights: Floats,
    first_horizon: int,
    starts: Integers,
    rows: Integers,
    into: Floats,
    column: int,
) -> None:
    """`lengths` are the vectors' distances from `centre` under `metric`."""
    size = vectors.shape[1]
    sums, directions = np.empty((HORIZONS, size), np.float32), np.empty((HORIZONS, size), np.float32)
    origins = np.empty(HORIZONS, np.float32)
    for user in range(len(starts) - 1):
        own = slice(user_starts[user], user_starts[user + 1])
        _sum_unit_vectors(vectors, lengths, centre, items[own], weights[own], first_horizon, sums)
        for k in range(size):
            for horizon, product in enumerate(four_row_dots(metric, k, sums)):
                directions[horizon, k] = product
        for horizon, direction in enumerate(directions):
            direction /= np.float32(math.sqrt(abs(dot(direction, sums[horizon])) + 1e-20))
            origins[horizon] = dot(centre, direction)
        for n in range(starts[user], starts[user + 1]):
            prefetch_row(vectors, rows, n)
            prefetch_entry(lengths, rows, n)
            products, scale = four_row_dots(vectors, rows[n], directions), np.float32(1) / lengths[rows[n]]
            for horizon in range(first_horizon, HORIZONS):
                into[n, column + horizon - first_horizon] = (products[horizon] - origins[horizon]) * scale


@kernel
def _sum_unit_vectors(
    vectors: Floats, lengths: Floats, centre: Floats, items: Integers, weights: Floats, first_horizon: int, sums: Floats
) -> None:
    sums[:] = 0
    for entry in range(len(items)):
        prefetch_row(vectors, items, entry)
        item = np.uint32(items[entry])
        for horizon in range(first_horizon, HORIZONS):
            if weights[entry, horizon]:
                weight = weights[entry, horizon] / lengths[item]
                for k in range(vectors.shape[1]):
                    sums[horizon, k] += weight * (vectors[item, k] - centre[k])

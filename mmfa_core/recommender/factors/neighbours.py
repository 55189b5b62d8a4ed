"""The sparse item-to-item term, for what no low-rank model holds: "watched part 1, so part 2".

Each item is regressed on the few that co-occur with it most, so nothing grows with the square of the catalogue.
That is SLIM with feature selection (Ning and Karypis, 2011), under a ridge alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import for_each_span, kernel
from mmfa_core.kernels.packed import packed_size, positions
from mmfa_core.kernels.solve import solve_in_place
from mmfa_core.kernels.sparse import SparsePattern, add_row_of_gram, group_order
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender.constants import (
    CHANCE_COUNT,
    FEWEST_NEIGHBOURS,
    MOST_NEIGHBOURS,
    NEIGHBOUR_BUDGET,
    NEIGHBOUR_RIDGE,
    NEIGHBOUR_SHRINKAGE,
)
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.storable import storable

_ITEMS_A_TASK = 256
_ROUNDING = 0.04


@storable("neighbours")
@dataclass(frozen=True)
class Neighbours:
    """For each item of a history, the items that it speaks for. Items added after the fit have none."""

    starts: Integers  # (catalogue + 1,) int64
    targets: Integers  # (links,) int32
    interest: Floats  # (links,): its weight in the regression of the target
    closeness: Floats  # (links,): how much its rating's residual says of the target's

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32), np.zeros(0, np.float32))

    @classmethod
    def fit(cls, sample: Interactions, scale: RatingSummary, catalogue: int) -> Self:
        strength = sample.interests(scale)
        width = int(np.clip(np.sqrt(2 * NEIGHBOUR_BUDGET / catalogue), FEWEST_NEIGHBOURS, MOST_NEIGHBOURS))
        items, users = np.arange(catalogue, dtype=np.int32), np.arange(len(sample), dtype=np.int32)
        by_item, order = SparsePattern(sample.starts, sample.items, items, users).reversed()
        matrix = by_item.starts, by_item.picks, strength[order], sample.starts, sample.items, strength
        inverse_norm = (np.bincount(sample.items, strength**2, catalogue) + NEIGHBOUR_SHRINKAGE).astype(
            np.float32
        ) ** -0.5

        chosen = np.full((catalogue, width), catalogue, np.int32)  # `catalogue` marks an empty place
        weights = np.zeros((catalogue, width), np.float32)
        for_each_span(
            lambda span: _choose(matrix, inverse_norm, span.start, span.stop, chosen, weights), catalogue, _ITEMS_A_TASK
        )
        cosine = weights * inverse_norm[:, None] * np.append(inverse_norm, np.float32(0))[chosen]

        starts, places = group_order(chosen.ravel(), catalogue + 1)
        grams = np.zeros((catalogue, packed_size(width)), np.float32)
        for_each_span(
            lambda span: _fill(matrix, starts, places, chosen, span.start, span.stop, grams), catalogue, _ITEMS_A_TASK
        )
        grams[:, np.diagonal(positions(width))] += NEIGHBOUR_RIDGE
        weights *= weights / (weights + CHANCE_COUNT)
        solve_in_place(grams, weights)
        places = places[: starts[catalogue]]
        return cls(starts[:-1], places // np.int32(width), weights.ravel()[places], cosine.ravel()[places] ** 4)

    def between(self, sources: Integers, targets: Integers) -> tuple[Floats, Floats]:
        """`interest` and `closeness` as dense (targets, sources) tables."""
        interest, closeness = np.zeros((2, len(targets), len(sources)), np.float32)
        for column, source in enumerate(sources):
            if source < len(self.starts) - 1:
                first = self.starts[source]
                rows, links = np.nonzero(targets[:, None] == self.targets[first : self.starts[source + 1]])
                interest[rows, column] = self.interest[first + links]
                closeness[rows, column] = self.closeness[first + links]
        return interest, closeness


@kernel
def _choose(
    matrix: tuple[Integers, ...], inverse_norm: Floats, first: int, last: int, chosen: Integers, counts: Floats
) -> None:
    together, touched = np.zeros(len(chosen), np.float32), np.empty(len(chosen) + 1, np.int32)
    width = chosen.shape[1]
    for item in range(first, last):
        best = np.zeros(width, np.float32)
        for other in touched[: add_row_of_gram(matrix, item, together, touched)]:
            count, together[other] = together[other], 0
            if (count + np.float32(_ROUNDING)) * inverse_norm[other] < best[width - 1] or other == item:
                continue
            # Rounded, with ties going to the lower row, so that the order of the users cannot matter.
            count = np.float32(np.rint(count / _ROUNDING) * _ROUNDING)
            cosine, place = count * inverse_norm[other], width
            while place and (cosine, -other) > (best[place - 1], -chosen[item, place - 1]):
                place -= 1
                if place + 1 < width:
                    best[place + 1], chosen[item, place + 1] = best[place], chosen[item, place]
                    counts[item, place + 1] = counts[item, place]
            if place < width:
                best[place], chosen[item, place], counts[item, place] = cosine, other, count


@kernel
def _fill(
    matrix: tuple[Integers, ...],
    starts: Integers,
    places: Integers,
    chosen: Integers,
    first: int,
    last: int,
    grams: Floats,
) -> None:
    """Write each item's row into the Gram matrix of every item that chose it."""
    together, touched = np.zeros(len(chosen), np.float32), np.empty(len(chosen) + 1, np.int32)
    for item in range(first, last):
        if starts[item] == starts[item + 1]:
            continue
        filled = add_row_of_gram(matrix, item, together, touched)
        for place in places[starts[item] : starts[item + 1]]:
            target, row = divmod(np.uint32(place), np.uint32(chosen.shape[1]))
            for column in range(row + 1):
                grams[target, row * (row + 1) // 2 + column] = together[chosen[target, column]]
        for other in touched[:filled]:
            together[other] = 0

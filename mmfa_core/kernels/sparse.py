"""Sparse-times-dense products, where nearly all of a recommender's training time goes.

The dense table is cut into tiles `WIDTH` columns wide. A tile fits the cache, and a row's sum fits the registers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import for_each_span, kernel
from mmfa_core.kernels.lanes import add, aligned, filled, load, multiply, prefetch, store
from mmfa_core.kernels.prefetch import LINE

WIDTH = 64
_WORTH_A_THREAD = 20_000
_AHEAD = 12  # links


@dataclass(frozen=True)
class SparsePattern:
    """A sparse pattern that sends rows of a source table to rows of a target table."""

    starts: Integers  # (targets + 1,) int64, into `picks`
    picks: Integers  # (links,) int32, into `sources`
    sources: Integers  # int32 row numbers
    targets: Integers  # int32 row numbers, each at most once

    def add_sums(self, source: Floats, target: Floats, weights: Floats | None = None) -> None:
        """Add to each target row the sum of its source rows, weighted by link. All are C-contiguous float32."""
        width, rows = target.shape[1], len(self.targets)

        def run(first_row: int, last_row: int, first_column: int, last_column: int) -> None:
            starts, targets = self.starts[first_row : last_row + 1], self.targets[first_row:last_row]
            _add_sums(starts, self.picks, weights, self.sources, targets, source, target, first_column, last_column)

        if len(self.picks) < _WORTH_A_THREAD:
            run(0, rows, 0, width)
        elif width > WIDTH:
            for_each_span(lambda columns: run(0, rows, columns.start, columns.stop), width, WIDTH)
        else:
            cuts = [0, min(rows, int(np.searchsorted(self.starts, len(self.picks) // 2))), rows]
            for_each_span(lambda half: run(cuts[half.start], cuts[half.stop], 0, width), 2, 1)

    def reversed(self) -> tuple[SparsePattern, Integers]:
        """The same links the other way, and for each of them its place among these."""
        starts, picks, order = _transpose(self.starts, self.picks, len(self.sources))
        return SparsePattern(starts, picks, self.targets, self.sources), order


@kernel
def _add_sums(
    starts: Integers,
    picks: Integers,
    weights: Floats | None,
    sources: Integers,
    targets: Integers,
    source: Floats,
    target: Floats,
    first_column: int,
    last_column: int,
) -> None:
    tile, spill = aligned(len(sources), WIDTH, source), aligned(1, WIDTH, source)
    zero = load(spill, 0, WIDTH)
    for column in range(first_column, last_column, WIDTH):
        used = min(WIDTH, last_column - column)
        for n in range(len(sources)):
            start = sources[n] * source.shape[1] + column
            if start + WIDTH <= source.size:  # lanes past `used` are summed but never written out
                store(tile, n * WIDTH, load(source, start, WIDTH))
            else:
                for k in range(used):
                    tile[n, k] = source[sources[n], column + k]
        for n in range(len(targets)):
            total = zero
            for link in range(np.uint64(starts[n]), np.uint64(starts[n + 1])):
                ahead = picks[min(link + np.uint64(_AHEAD), np.uint64(len(picks) - 1))] * WIDTH
                for line in range(0, WIDTH, LINE):
                    prefetch(tile, ahead + line)
                values = load(tile, picks[link] * WIDTH, WIDTH)
                total = add(total, values if weights is None else multiply(values, filled(values, weights[link])))
            start = targets[n] * target.shape[1] + column
            if used == WIDTH:
                store(target, start, add(load(target, start, WIDTH), total))
            else:
                store(spill, 0, total)
                row = target[targets[n], column:]
                for k in range(used):
                    row[k] += spill[0, k]


@kernel
def group_starts(groups: Integers, count: int) -> Integers:
    """(count + 1,): where each group would start if `groups` were sorted."""
    starts = np.zeros(count + 1, np.int64)
    for group in groups:
        starts[group + 1] += 1
    for group in range(count):
        starts[group + 1] += starts[group]
    return starts


@kernel
def group_order(groups: Integers, count: int) -> tuple[Integers, Integers]:
    """A stable counting sort: the groups' starts, and the order that sorts them."""
    starts = group_starts(groups, count)
    place, order = starts[:-1].copy(), np.empty(len(groups), np.int32)
    for n in range(len(groups)):
        order[place[groups[n]]] = n
        place[groups[n]] += 1
    return starts, order


@kernel
def _transpose(starts: Integers, picks: Integers, sources: int) -> tuple[Integers, Integers, Integers]:
    new_starts, order = group_order(picks, sources)
    owner, new_picks = np.empty(len(picks), np.int32), np.empty(len(picks), np.int32)
    for row in range(len(starts) - 1):
        for link in range(starts[row], starts[row + 1]):
            owner[link] = row
    for link in range(len(order)):
        new_picks[link] = owner[order[link]]
    return new_starts, new_picks, order


@kernel
def add_row_of_gram(matrix: tuple[Integers, ...], item: int, together: Floats, touched: Integers) -> int:
    """Add the item's row of XᵀX to `together`, list the entries that it fills, and return how many they are.

    `matrix` is X by item and then by user: starts, places and values of each.
    """
    item_starts, item_users, item_values, user_starts, user_items, user_values = matrix
    visits = 0
    for entry in range(item_starts[item], item_starts[item + 1]):
        visits += user_starts[item_users[entry] + 1] - user_starts[item_users[entry]]
    is_dense, filled = visits > len(together), 0
    for entry in range(item_starts[item], item_starts[item + 1]):
        user, value = item_users[entry], item_values[entry]
        for link in range(np.uint64(user_starts[user]), np.uint64(user_starts[user + 1])):
            place = np.uint32(user_items[link])
            if not is_dense:
                touched[filled] = place
                filled += together[place] == 0
            together[place] += value * user_values[link]
    if is_dense:
        for other in range(len(together)):
            touched[filled] = other
            filled += together[other] != 0
    return filled

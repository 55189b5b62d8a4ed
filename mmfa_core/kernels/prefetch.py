"""Asking for scattered rows a few steps before a loop reads them, which would otherwise wait for memory."""

from __future__ import annotations

from mmfa_core.arrays import Array, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.lanes import prefetch

LINE = 16  # numbers of 32 bits in a cache line
_AHEAD = 8


@kernel
def prefetch_row(table: Array, rows: Integers, place: int) -> None:
    """For a loop that is now at `table[rows[place]]`."""
    first = rows[min(place + _AHEAD, len(rows) - 1)] * table.shape[1]
    for offset in range(first & -LINE, first + table.shape[1], LINE):
        prefetch(table, offset)


@kernel
def prefetch_entry(column: Array, rows: Integers, place: int) -> None:
    """For a loop that is now at `column[rows[place]]`."""
    prefetch(column, rows[min(place + _AHEAD, len(rows) - 1)])


@kernel
def prefetch_links(starts: Integers, column: Array, items: Integers, place: int, depth: int) -> None:
    """For a loop that is now at the first `depth` links of `items[place]`."""
    item = min(items[min(place + _AHEAD, len(items) - 1)], len(starts) - 2)
    for offset in range(starts[item] & -LINE, min(starts[item + 1], starts[item] + depth), LINE):
        prefetch(column, offset)

"""A set of integers for use inside kernels: a table with linear probing, in which each member keeps its place."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.kernels.compiled import kernel

EMPTY = np.iinfo(np.int64).min


@kernel
def empty_table(members: int) -> Integers:
    """With room for so many, and a length that is a power of two."""
    length = 64
    while length < 2 * members:
        length *= 2
    return np.full(length, EMPTY, np.int64)


@kernel
def place_of(table: Integers, number: int) -> int:
    """Where the table holds the number, or else the empty place where it belongs."""
    place = int(np.int64((np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(36))) & (len(table) - 1)
    while table[place] != number and table[place] != EMPTY:
        place = (place + 1) & (len(table) - 1)
    return place

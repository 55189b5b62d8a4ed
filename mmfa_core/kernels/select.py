"""Picking the largest of many numbers without sorting them, and work space for kernels that index by item."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.kernels.compiled import kernel

_BIN_BITS = 18  # of a float32's 23 bits of fraction, so that a bin is about 2% wide
_BINS = 448  # 14 octaves
_SPARE_SLOTS = 8
_local = threading.local()


@kernel
def strongest(values: Floats, chosen: Integers) -> int:
    """Fill `chosen` with the places of the largest positive float32 `values`, and return how many there are.

    It is one pass of a radix sort: the largest come first, but those within 2% of each other keep their order.
    """
    bits, top = values.view(np.int32), np.int32(0)
    for n in range(len(bits)):
        top = max(top, bits[n])
    floor: Any = max(top - (_BINS << _BIN_BITS), 0)
    starts = np.zeros(_BINS + 1, np.int32)
    for n in range(len(bits)):
        starts[np.uint32(top - max(bits[n], floor)) >> _BIN_BITS] += bits[n] > floor
    count = 0
    for place in range(_BINS):
        starts[place], count = count, count + starts[place]
        if count >= len(chosen):
            floor = max(top - ((place + 1) << _BIN_BITS), floor)
            break
    for n in range(len(bits)):
        if bits[n] > floor:
            place = (top - bits[n]) >> _BIN_BITS
            if starts[place] < len(chosen):
                chosen[starts[place]] = n
                starts[place] += 1
    return min(count, len(chosen))


@kernel
def take_slots(rows: Integers, slots: Integers) -> Floats:
    """Give each of `rows` a slot in borrowed zeros, and return a table of four zeros for each slot to add to."""
    for n, row in enumerate(rows):
        slots[row] = n + _SPARE_SLOTS
    return np.zeros((len(rows) + _SPARE_SLOTS, 4), np.float32)


@kernel
def slot_of(slots: Integers, targets: Integers, link: Any) -> np.uint32:
    """The slot of a link's target. Those that have none go to spare ones in turn, which is quicker than a branch."""
    return max(np.uint32(slots[np.uint32(targets[link])]), np.uint32(link & np.uint64(_SPARE_SLOTS - 1)))


def zeros_to_borrow(length: int, dtype: type) -> Array:
    """This thread's own array of at least `length` zeros of 32 bits. A kernel that writes to it must zero it again.

    Clearing only what was written keeps the cost of a list independent of the catalogue's size.
    """
    held = getattr(_local, "zeros", None)
    if held is None or len(held) < length:
        held = _local.zeros = np.zeros(length + length // 8, np.int32)
    return held.view(dtype)

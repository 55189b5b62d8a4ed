"""Many small Gaussians, from precision and shift to mean and covariance.

One small matrix is too short a loop for vector instructions, so `LANES` matrices are inverted side by side.
"""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import for_each_span, kernel
from mmfa_core.kernels.lanes import add, aligned, filled, larger, load, multiply, reciprocal, store
from mmfa_core.kernels.packed import positions

LANES = 32
_ENTRIES_A_TASK = 1 << 18
_PIVOTS_A_LOGARITHM = 12  # their product still fits a float64


def solve_in_place(precision: Floats, shift: Floats) -> Floats:
    """Overwrite packed `precision` (n, packed) with the covariances, and `shift` (n, size) with the means.

    Both are C-contiguous and of one float type. Returns the precisions' log-determinants (n,).
    """
    log_determinant, at = np.empty(len(shift)), positions(shift.shape[1] + 1)
    span = LANES * max(1, _ENTRIES_A_TASK // (LANES * max(1, precision.shape[1])))
    for_each_span(lambda rows: _solve(precision[rows], shift[rows], at, log_determinant[rows]), len(shift), span)
    return log_determinant


@kernel
def _solve(precision: Floats, shift: Floats, at: Integers, log_determinant: Floats) -> None:
    (count, size), packed = shift.shape, precision.shape[1]
    matrix, room, logs = aligned(packed + size + 1, LANES, shift), room_to_pivot(at, shift), np.empty((2, LANES))
    for first in range(0, count, LANES):
        into_lanes(precision, first, matrix)
        into_lanes(shift, first, matrix[packed:])  # as one more row, which pivoting turns into the mean
        pivot(matrix, at, np.intp(0), size, room, logs)
        out_of_lanes(matrix, -1.0, first, precision)
        out_of_lanes(matrix[packed:], 1.0, first, shift)
        for lane in range(min(LANES, count - first)):
            log_determinant[first + lane] = logs[0, lane]


@kernel
def into_lanes(source: Floats, first: int, lanes: Floats) -> None:
    """Rows of `source` from `first` on become columns of `lanes`. Spare lanes repeat the last row."""
    for lane in range(LANES):
        values = source[min(first + lane, len(source) - 1)]
        for entry in range(len(values)):
            lanes[entry, lane] = values[entry]


@kernel
def out_of_lanes(lanes: Floats, sign: float, first: int, target: Floats) -> None:
    factor = lanes.dtype.type(sign)
    for lane in range(min(LANES, len(target) - first)):
        values = target[first + lane]
        for entry in range(len(values)):
            values[entry] = factor * lanes[entry, lane]


@kernel
def room_to_pivot(at: Integers, like: Floats) -> Floats:
    return aligned(2 * len(at), LANES, like)


@kernel
def pivot(matrix: Floats, at: Integers, first: int | np.intp, last: int, room: Floats, logs: Floats) -> None:
    """Gauss–Jordan steps on the block P, rows `first` to `last`, of packed matrices (packed size, LANES).

    P becomes -P⁻¹, the part h beside it P⁻¹ h, and the rest c becomes c - hᵀ P⁻¹ h. `logs[0]` becomes log |P|.
    """
    size, minus = len(at), filled(load(matrix, 0, LANES), -1)
    column, least = room[:size], room[size:]
    rounding = filled(minus, 8 * np.finfo(matrix.dtype).eps)  # may push a nearly singular pivot below zero
    for k in range(first, last):
        store(least, k * LANES, multiply(rounding, load(matrix, at[k, k] * LANES, LANES)))
    logs[0], logs[1] = 0, 1
    for k in range(first, last):
        for row in range(size):
            store(column, row * LANES, load(matrix, at[k, row] * LANES, LANES))
        value = larger(load(least, k * LANES, LANES), load(column, k * LANES, LANES))
        store(least, k * LANES, value)
        for lane in range(LANES):
            logs[1, lane] *= least[k, lane]
        if (last - 1 - k) % _PIVOTS_A_LOGARITHM == 0:
            for lane in range(LANES):
                logs[0, lane], logs[1, lane] = logs[0, lane] + np.log(logs[1, lane]), 1
        inverse, entry = reciprocal(value), 0
        negated = multiply(minus, inverse)
        for row in range(size):
            factor = multiply(negated, load(column, row * LANES, LANES))
            for other in range(0, (row + 1) * LANES, LANES):
                store(matrix, entry, add(load(matrix, entry, LANES), multiply(factor, load(column, other, LANES))))
                entry += LANES
        for row in range(size):
            store(matrix, at[k, row] * LANES, multiply(inverse, load(column, row * LANES, LANES)))
        store(matrix, at[k, k] * LANES, negated)

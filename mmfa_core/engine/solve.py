"""Many small Gaussians, from precision and shift to mean and covariance.

One small matrix is too short a loop for vector instructions, so `LANES` matrices are inverted side by side.
"""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.compiled import for_each_span, kernel
from mmfa_core.engine.lanes import add, filled, load, multiply, store

LANES = 16
_ENTRIES_A_TASK = 1 << 18


def solve_in_place(precision: Floats, shift: Floats) -> Floats:
    """Overwrite packed `precision` (n, packed) with the covariances, and `shift` (n, size) with the means.

    Both are C-contiguous and of one float type. Returns the precisions' log-determinants (n,).
    """
    log_determinant = np.empty(len(shift))
    span = LANES * max(1, _ENTRIES_A_TASK // (LANES * max(1, precision.shape[1])))
    floor = 8 * float(np.finfo(precision.dtype).eps)
    for_each_span(lambda rows: _solve(precision[rows], shift[rows], log_determinant[rows], floor), len(shift), span)
    return log_determinant


@kernel
def _solve(precision: Floats, shift: Floats, log_determinant: Floats, floor: float) -> None:
    count, size = shift.shape
    matrix = np.empty((precision.shape[1], LANES), precision.dtype)
    vector = np.empty((size, LANES), precision.dtype)
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        _into_lanes(precision, first, used, matrix)
        _into_lanes(shift, first, used, vector)
        _factor(matrix, size, floor)
        for lane in range(used):
            log_determinant[first + lane] = _log_determinant(matrix, size, lane)
        _invert_factor(matrix, size)
        _apply(matrix, vector, size)
        _multiply_out(matrix, size)
        _out_of_lanes(matrix, first, used, precision)
        _out_of_lanes(vector, first, used, shift)


@kernel
def _at(row: int, column: int) -> int:
    return (((row * (row + 1)) >> 1) + column) * LANES


@kernel
def _into_lanes(source: Floats, first: int, used: int, lanes: Floats) -> None:
    for lane in range(LANES):
        values = source[first + min(lane, used - 1)]  # spare lanes repeat the last matrix
        for entry in range(len(lanes)):
            lanes[entry, lane] = values[entry]


@kernel
def _out_of_lanes(lanes: Floats, first: int, used: int, target: Floats) -> None:
    for lane in range(used):
        values = target[first + lane]
        for entry in range(len(lanes)):
            values[entry] = lanes[entry, lane]


@kernel
def _factor(matrix: Floats, size: int, floor: float) -> None:
    """Cholesky: P = L Lᵀ. The diagonal is left holding 1 / L."""
    pivot = np.empty(LANES, matrix.dtype)
    zero, minus = filled(load(matrix, 0, LANES), 0), filled(load(matrix, 0, LANES), -1)
    for column in range(size):
        above = _at(column, 0)
        for row in range(column, size):
            start, total = _at(row, 0), zero
            for k in range(0, column * LANES, LANES):
                total = add(total, multiply(load(matrix, start + k, LANES), load(matrix, above + k, LANES)))
            rest = add(load(matrix, _at(row, column), LANES), multiply(minus, total))
            if row > column:
                store(matrix, _at(row, column), multiply(rest, load(matrix, _at(column, column), LANES)))
                continue
            store(pivot, 0, rest)
            diagonal = matrix[_at(column, column) // LANES]
            for lane in range(LANES):  # rounding may push a nearly singular pivot below zero
                diagonal[lane] = 1 / np.sqrt(max(pivot[lane], floor * diagonal[lane]))


@kernel
def _log_determinant(matrix: Floats, size: int, lane: int) -> float:
    total, product = 0.0, 1.0
    for k in range(size):
        product *= matrix[_at(k, k) // LANES, lane]
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return float(-2 * (total + np.log(product)))


@kernel
def _invert_factor(matrix: Floats, size: int) -> None:
    """L becomes W = L⁻¹."""
    zero, minus = filled(load(matrix, 0, LANES), 0), filled(load(matrix, 0, LANES), -1)
    for row in range(1, size):
        start, scale = _at(row, 0), multiply(minus, load(matrix, _at(row, row), LANES))
        for column in range(row):
            total, below = zero, _at(column, column)
            for k in range(column, row):
                total = add(total, multiply(load(matrix, start + k * LANES, LANES), load(matrix, below, LANES)))
                below += (k + 1) * LANES
            store(matrix, start + column * LANES, multiply(total, scale))


@kernel
def _apply(matrix: Floats, vector: Floats, size: int) -> None:
    """The shift h becomes the mean Wᵀ W h."""
    zero = filled(load(matrix, 0, LANES), 0)
    for row in range(size - 1, -1, -1):
        total = zero
        for k in range(row + 1):
            total = add(total, multiply(load(matrix, _at(row, k), LANES), load(vector, k * LANES, LANES)))
        store(vector, row * LANES, total)
    for column in range(size):
        total = zero
        for k in range(column, size):
            total = add(total, multiply(load(matrix, _at(k, column), LANES), load(vector, k * LANES, LANES)))
        store(vector, column * LANES, total)


@kernel
def _multiply_out(matrix: Floats, size: int) -> None:
    """W becomes the covariance Wᵀ W."""
    zero = filled(load(matrix, 0, LANES), 0)
    for row in range(size):
        for column in range(row + 1):
            total, start = zero, _at(row, 0)
            for k in range(row, size):
                left, right = load(matrix, start + row * LANES, LANES), load(matrix, start + column * LANES, LANES)
                total = add(total, multiply(left, right))
                start += (k + 1) * LANES
            store(matrix, _at(row, column), total)

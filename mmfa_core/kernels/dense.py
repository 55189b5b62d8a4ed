"""Products of short float32 vectors, for use inside kernels, where a call to BLAS would cost more than the work."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.prefetch import prefetch_row


@kernel
def dot(left: Floats, right: Floats) -> np.float32:
    total = np.float32(0)
    for k in range(len(right)):
        total += left[k] * right[k]
    return total


@kernel
def row_dot(table: Floats, row: int, vector: Floats) -> np.float32:
    total = np.float32(0)
    for k in range(len(vector)):
        total += table[row, k] * vector[k]
    return total


@kernel
def four_row_dots(table: Floats, row: int, vectors: Floats) -> tuple[np.float32, ...]:
    """`row_dot` with each of four vectors, in one pass over the row."""
    first = second = third = fourth = np.float32(0)
    for k in range(vectors.shape[1]):
        value = table[row, k]
        first, second = first + value * vectors[0, k], second + value * vectors[1, k]
        third, fourth = third + value * vectors[2, k], fourth + value * vectors[3, k]
    return first, second, third, fourth


@kernel
def copy_rows(table: Floats, rows: Integers, into: Floats, column: int) -> None:
    """Write `table[rows]` into `into` from `column` on. Rows past the table's end are skipped."""
    for n, row in enumerate(rows):
        prefetch_row(table, rows, n)
        if row < len(table):
            for k in range(table.shape[1]):
                into[n, column + k] = table[row, k]

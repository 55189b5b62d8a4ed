"""Products of short float32 vectors, for use inside kernels, where a call to BLAS would cost more than the work."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.kernels.compiled import kernel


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

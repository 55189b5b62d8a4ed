"""Symmetric matrices stored as their lower triangle, row by row.

A leading block of a matrix is then a prefix of its packed form, and sums of matrices are sums of rows.
"""

from __future__ import annotations

from functools import cache
from math import isqrt

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel


def packed_size(size: int) -> int:
    return size * (size + 1) // 2


def matrix_size(packed: Floats) -> int:
    return isqrt(2 * packed.shape[-1])


@cache
def positions(size: int) -> Integers:
    """(size, size): where each entry of a matrix lies in its packed form."""
    row, column = np.indices((size, size))
    larger = np.maximum(row, column)
    return np.asarray(larger * (larger + 1) // 2 + np.minimum(row, column))


@cache
def multiplicity(size: int) -> Floats:
    """How often each packed entry occurs in its matrix: `trace(A B) = (a * multiplicity) @ b`."""
    return np.bincount(positions(size).ravel()).astype(np.float32)


@cache
def _lower_triangle(size: int) -> tuple[Integers, ...]:
    return np.tril_indices(size)


def pack(matrices: Floats) -> Floats:
    row, column = _lower_triangle(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., row, column])


def unpack(packed: Floats) -> Floats:
    return np.take(packed, positions(matrix_size(packed)), axis=-1)


def trace_products(left: Floats, right: Floats) -> Floats:
    """(left rows, right rows): the trace of the product of each pair of matrices."""
    return np.asarray(left @ (right * multiplicity(matrix_size(right))).T)


@kernel
def add_outer(packed: Floats, vectors: Floats) -> None:
    """`packed[n] += vectors[n] vectors[n]ᵀ`, which turns covariances into second moments."""
    for n in range(len(vectors)):
        vector = vectors[n]
        for row in range(len(vector)):
            target, factor = packed[n, row * (row + 1) // 2 :], vector[row]
            for column in range(row + 1):
                target[column] += factor * vector[column]


def outer(vectors: Floats) -> Floats:
    """(n, packed): each vector's product with itself."""
    packed = np.zeros((len(vectors), packed_size(vectors.shape[1])), vectors.dtype)
    add_outer(packed, np.ascontiguousarray(vectors))
    return packed


@kernel
def times(packed: Floats, vectors: Floats) -> Floats:
    """(n, size): each matrix times its vector."""
    products = np.zeros_like(vectors)
    for n in range(len(vectors)):
        matrix, vector, product, entry = packed[n], vectors[n], products[n], 0
        for row in range(len(vector)):
            for column in range(row):
                product[row] += matrix[entry + column] * vector[column]
                product[column] += matrix[entry + column] * vector[row]
            product[row] += matrix[entry + row] * vector[row]
            entry += row + 1
    return products

"""The sums that a softmax of z·loading needs, a few rows at a time, so that they stay in the cache."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  # the kernel's BLAS, whose threads can only be limited once it is loaded

from mmfa_core.arrays import Floats
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.lanes import add, aligned, exp, filled, larger, load, multiply, reciprocal, store
from mmfa_core.kernels.packed import multiplicity

_TILE, _LANES = 128, 32


class Expansion(NamedTuple):
    """Of -trials × log Σ exp(m + v/2), where m and v are the mean and variance of offset + z·loading."""

    evidence: Evidence  # about each row's scores, or each category's loading
    log_partition: Floats  # (rows,)


def expand_softmax(latents: Latents, loadings: Latents, offset: Floats, trials: Floats, *, by_row: bool) -> Expansion:
    (rows, size), dtype = latents.mean.shape, latents.mean.dtype
    found = Expansion(Evidence.none(rows if by_row else len(offset), size, dtype), np.empty(rows, dtype))
    halved = loadings.moments * multiplicity(size) / 2
    given = latents.mean, latents.moments, loadings.mean, loadings.moments, halved, offset, trials
    arrays: Any = [np.require(array, dtype, ["C", "W"]) for array in given]
    _expand(by_row, found.evidence.precision, found.evidence.shift, found.log_partition, *arrays)
    return found


@kernel
def _expand(
    by_row: bool,
    precision: Floats,
    shift: Floats,
    log_partition: Floats,
    mean: Floats,
    moments: Floats,
    loadings: Floats,
    loading_moments: Floats,
    halved: Floats,
    offset: Floats,
    trials: Floats,
) -> None:
    tile_mean, tile_moments = aligned(_TILE, mean.shape[1], mean), aligned(_TILE, moments.shape[1], mean)
    linear, curvature = aligned(len(offset), _TILE, mean), aligned(len(offset), _TILE, mean)
    tile_trials, room = aligned(1, _TILE, mean)[0], aligned(2, _TILE, mean)
    for first in range(0, len(mean), _TILE):
        rows = slice(first, first + _TILE)
        _copy(mean[rows].ravel(), tile_mean.ravel())
        _copy(moments[rows].ravel(), tile_moments.ravel())
        _copy(trials[rows], tile_trials)
        np.dot(loadings, tile_mean.T, linear)
        np.dot(halved, tile_moments.T, curvature)
        _linearise(linear, curvature, offset, tile_trials, room)
        for row in range(len(trials[rows])):
            log_partition[first + row] = room[0, row] + np.log(room[1, row])
        if by_row:
            _add(np.dot(curvature.T, loading_moments).ravel(), precision[rows].ravel())
            _add(np.dot(linear.T, loadings).ravel(), shift[rows].ravel())
        else:
            _add(np.dot(curvature, tile_moments).ravel(), precision.ravel())
            _add(np.dot(linear, tile_mean).ravel(), shift.ravel())


@kernel
def _linearise(mean: Floats, half_square: Floats, offset: Floats, trials: Floats, room: Floats) -> None:
    """E[z·loading] becomes the linear term, and half its second moment the curvature; both are (categories, _TILE).

    `room` is left holding each row's highest exponent, and the sum of the exponentials relative to it.
    """
    zero = filled(load(trials, 0, _LANES), 0)
    minus, minus_half = filled(zero, -1), filled(zero, -0.5)
    for lane in range(0, _TILE, _LANES):
        highest, mass = filled(zero, -np.inf), zero
        for category in range(len(offset)):
            at = category * _TILE + lane
            linear = load(mean, at, _LANES)
            spread = larger(zero, add(load(half_square, at, _LANES), multiply(multiply(minus_half, linear), linear)))
            exponent = add(add(linear, filled(zero, offset[category])), spread)
            store(half_square, at, exponent)
            highest = larger(highest, exponent)
        for at in range(lane, mean.size, _TILE):
            chance = exp(add(load(half_square, at, _LANES), multiply(minus, highest)))
            store(half_square, at, chance)
            mass = add(mass, chance)
        scale = multiply(load(trials, lane, _LANES), reciprocal(mass))
        for at in range(lane, mean.size, _TILE):
            expected = multiply(scale, load(half_square, at, _LANES))
            store(half_square, at, expected)
            store(mean, at, multiply(expected, add(load(mean, at, _LANES), minus)))
        store(room, lane, highest)
        store(room, _TILE + lane, mass)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    """A short source is followed by zeros."""
    for n in range(len(source)):
        target[n] = source[n]
    target[len(source) :] = 0


@kernel
def _add(source: Floats, target: Floats) -> None:
    for n in range(len(target)):
        target[n] += source[n]

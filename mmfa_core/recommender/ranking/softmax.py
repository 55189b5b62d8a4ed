"""Fitting one kind of candidate's ramps: a multinomial logit over each query's candidates, under a ridge."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel, parallel_map
from mmfa_core.kernels.lanes import add, filled, load, multiply, store
from mmfa_core.ragged import starts_of
from mmfa_core.recommender import constants
from mmfa_core.recommender.ranking.blend import INTERCEPT, RAMPS, heights_in_context, logit_of, ramps_of

_UNSEEN_LOGIT = -5.0  # for a kind of candidate of which there was no example
_ROWS_FOR_KNOTS, _ROWS_FOR_CURVATURE = 30_000, 6_000


class Examples(NamedTuple):
    """Some queries' candidates of one kind, and which of them the users went on to want."""

    starts: Integers  # (queries + 1,)
    values: Floats  # (candidates, columns) float32
    hits: Floats  # (candidates,) float32: 0, or what a target weighs
    sampling_weights: Floats  # (candidates,) float32: how many candidates, where they were sampled
    contexts: Floats  # (queries, contexts) float32
    other_hits: Floats  # (queries,) float32: on warm items, which compete as one candidate of logit 0; NaN if none does

    @classmethod
    def joined(cls, parts: Sequence[Examples]) -> Examples:
        _, *columns = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(starts_of(np.concatenate([np.diff(part.starts) for part in parts])), *columns)

    def queries_with_hits(self) -> int:
        return len(np.unique(np.searchsorted(self.starts, np.flatnonzero(self.hits), "right")))


class Ramps(NamedTuple):
    """One kind's part of a `Blend`."""

    slopes: Floats
    offsets: Floats
    heights: Floats


def fixed_ramps(parts: Sequence[Examples], fixed_weights: Floats, odds: float | None) -> Ramps:
    """Ramps between the quantiles of the examples' values, at the signals' fixed heights.

    With `odds`, the intercept is such that a query's candidates together have those odds against its warm ones.
    """
    step = max(sum(len(part.values) for part in parts) // _ROWS_FOR_KNOTS, 1)
    values = np.concatenate([part.values[::step] for part in parts]).T.copy()
    knots = np.array([_knots(column) for column in values])
    widths = np.diff(knots, axis=1)
    is_rising = widths > 1e-4 * np.abs(knots[:, 1:]) + 1e-20
    slopes = np.where(is_rising, 1 / np.where(is_rising, widths, 1), 0).astype(np.float32)
    offsets = (-knots[:, :-1] * slopes).astype(np.float32)
    offsets[INTERCEPT] = 1
    heights = np.zeros((parts[0].contexts.shape[1], *slopes.shape), np.float32)
    heights[0] = np.append(0, fixed_weights)[:, None] * is_rising / np.maximum(is_rising.sum(axis=1, keepdims=True), 1)
    if odds is not None and not values.size:
        heights[0, INTERCEPT] = _UNSEEN_LOGIT / RAMPS
    elif odds is not None:
        logits = np.einsum("ncr,cr->n", _ramps(values.T[::8], slopes, offsets), heights[0])
        a_query = sum(part.sampling_weights.sum() for part in parts) / sum(len(part.contexts) for part in parts)
        heights[0, INTERCEPT] = math.log(odds / a_query / np.exp(logits).mean()) / RAMPS
    return Ramps(slopes, offsets, heights)


def fit_ramps(parts: Sequence[Examples], prior: Ramps, start: Ramps, steps: int, ridge: float) -> Ramps:
    """L-BFGS from `start`, in coordinates in which the curvature is roughly even.

    The ridge is towards `prior`. It lets a column's weight move more freely than its shape, and spares the intercept.
    """
    columns = np.flatnonzero(prior.slopes.any(axis=1) | prior.offsets.any(axis=1))
    slopes, offsets, centre = prior.slopes[columns], prior.offsets[columns], prior.heights[:, columns]
    parts = list(parallel_map(lambda part: part._replace(values=part.values.take(columns, axis=1)), parts))
    by_context, by_ramp, scales = _whitening(parts, slopes, offsets, ridge * constants.SHAPE_RIDGE)
    by_weight = np.array([1, *[constants.CONTEXT_RIDGE] * (len(centre) - 1)])[:, None, None]
    first = start.heights[:, columns].astype(np.float64)

    def heights_at(point: Floats) -> Floats:
        return np.asarray(
            first + (by_context @ (point.reshape(scales.shape) * scales) @ by_ramp.T).reshape(first.shape)
        )

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        heights = heights_at(point)
        rounded, excess = heights.astype(np.float32), heights - centre
        sums = list(parallel_map(lambda part: _loss_and_gradient(*part, slopes, offsets, rounded), parts))
        level = excess.mean(axis=2, keepdims=True)
        penalty = ridge * by_weight * (level + constants.SHAPE_RIDGE * (excess - level))
        penalty[:, columns == INTERCEPT] *= 0.01
        loss = sum(loss for loss, _ in sums) + np.sum(penalty * excess) / 2
        gradient = sum(gradient for _, gradient in sums) + penalty
        return loss, (by_context.T @ gradient.reshape(len(by_context), -1) @ by_ramp * scales).ravel()

    options = {"maxfun": steps, "maxiter": steps, "maxcor": 20, "ftol": 1e-6}
    found = minimize(loss_and_gradient, np.zeros(scales.size), jac=True, method="L-BFGS-B", options=options)
    heights = prior.heights.copy()
    heights[:, columns] = heights_at(found.x)
    return prior._replace(heights=heights)


def _knots(values: Floats) -> Floats:
    """Most values of a sparse signal are 0, so the quantiles are of the others."""
    nonzero = np.sort(values[values != 0]).astype(np.float64)
    if not len(nonzero):
        return np.zeros(RAMPS + 1)
    inner = nonzero[(np.array(constants.KNOTS) * len(nonzero)).astype(int)]
    return np.array(
        [min(nonzero[0] - (inner[1] - nonzero[0]), 0) if nonzero[0] < 0 else 0, *inner, 2 * nonzero[-1] - inner[-1]]
    )


def _ramps(values: Floats, slopes: Floats, offsets: Floats) -> Floats:
    return np.asarray(np.clip(values[:, :, None] * slopes + offsets, 0, 1))


def _whitening(
    parts: Sequence[Examples], slopes: Floats, offsets: Floats, ridge: float
) -> tuple[Floats, Floats, Floats]:
    """The curvature as a Kronecker product, of the contexts' moments and of the ramps' covariance among the hits."""
    hits = np.concatenate([part.values[part.hits > 0] for part in parts])
    ramps = _ramps(hits[:: len(hits) // _ROWS_FOR_CURVATURE + 1], slopes, offsets).reshape(-1, slopes.size)
    mean = ramps.mean(axis=0)
    covariance = (ramps - mean).T @ (ramps - mean) / len(ramps)
    if not np.isnan(parts[0].other_hits).all():  # then a shift of all logits matters too
        covariance += np.outer(mean, mean) / 2
    weights = np.concatenate(
        [np.add.reduceat(np.append(p.hits, 0), p.starts[:-1]) * (np.diff(p.starts) > 0) for p in parts]
    )
    contexts = np.concatenate([part.contexts for part in parts]).astype(np.float64)
    (of_contexts, by_context), (of_ramps, by_ramp) = map(
        np.linalg.eigh, ((contexts.T * weights) @ contexts, covariance.astype(np.float64))
    )
    return by_context, by_ramp, (np.maximum(np.outer(of_contexts, of_ramps), 0) + ridge) ** -0.5


@kernel
def _loss_and_gradient(
    starts: Integers,
    values: Floats,
    hits: Floats,
    sampling_weights: Floats,
    contexts: Floats,
    other_hits: Floats,
    slopes: Floats,
    offsets: Floats,
    heights: Floats,
) -> tuple[float, Floats]:
    loss, gradient, chances = 0.0, np.zeros(heights.shape), np.empty(len(hits), np.float32)
    own, slope = np.empty_like(slopes), np.empty(slopes.size, np.float32)
    for query in range(len(contexts)):
        has_other = not np.isnan(other_hits[query])
        top, weight = np.float32(0 if has_other else -np.inf), other_hits[query] if has_other else 0.0
        weight += hits[starts[query] : starts[query + 1]].sum()
        if not weight:
            continue
        heights_in_context(heights, contexts[query], own)
        for n in range(starts[query], starts[query + 1]):
            chances[n] = logit_of(values, n, slopes, offsets, own, 0)
            loss, top = loss - hits[n] * chances[n], max(top, chances[n])
        partition, slope[:] = math.exp(-top) if has_other else 0.0, 0
        for n in range(starts[query], starts[query + 1]):
            chances[n] = sampling_weights[n] * np.exp(chances[n] - top)
            partition += chances[n]
        loss += float(weight * (math.log(partition) + top))
        for n in range(starts[query], starts[query + 1]):
            error = filled(load(own, 0, RAMPS), weight * chances[n] / partition - hits[n])
            for column in range(values.shape[1]):
                at = column * RAMPS
                ramps = ramps_of(values[n, column], slopes, offsets, at)
                store(slope, at, add(load(slope, at, RAMPS), multiply(error, ramps)))
        for context in range(contexts.shape[1]):
            flat = gradient[context].reshape(-1)
            for k in range(len(flat)):
                flat[k] += contexts[query, context] * slope[k]
    return loss, gradient

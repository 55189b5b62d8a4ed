"""Fitting one kind of candidate's ramps: a multinomial logit over each question's candidates, under a ridge."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel, parallel_map
from mmfa_core.kernels.lanes import add, filled, load, multiply, store
from mmfa_core.ragged import Ragged
from mmfa_core.recommender import constants
from mmfa_core.recommender.ranking.blend import (
    INTERCEPT,
    RAMPS,
    heights_in_context,
    logit_of,
    ramps_of,
)
from mmfa_core.recommender.signals.queries import ALWAYS, NEWCOMER
from mmfa_core.recommender.signals.signal import Feature, Shape

_UNSEEN_LOGIT = -5.0  # for a kind of candidate of which there was no example
_ROWS_FOR_KNOTS, _ROWS_FOR_CURVATURE = 30_000, 6_000
_FAR_BEYOND = 4  # times the highest value seen
_FEWEST_VALUES = 100  # that are not 0, to place the knots of a feature that knows its usual values


@dataclass(frozen=True)
class Examples(Ragged):
    """Some questions' candidates of one kind, and which of them the users went on to want."""

    values: Floats  # (candidates, features) float32
    hits: Floats  # (candidates,) float32: 0, or what a target weighs
    sampling_weights: Floats  # (candidates,) float32: how many candidates it stands for, where they were sampled
    contexts: Floats  # (questions, contexts) float32
    other_hits: Floats  # (questions,) float32: on warm items, which compete as one candidate of logit 0; or NaN

    BY_ENTRY = ("values", "hits", "sampling_weights")
    BY_USER = ("contexts", "other_hits")

    def total_hits(self) -> Floats:
        """(questions,)"""
        return np.bincount(self.users, self.hits, len(self))


class Ramps(NamedTuple):
    """One kind's part of a `Blend`."""

    slopes: Floats
    offsets: Floats
    heights: Floats
    is_learned: Mask  # (features,): False for a rule, and for a feature of which there were too few examples


def fixed_ramps(parts: Sequence[Examples], features: Sequence[Feature], odds: float | None) -> Ramps:
    """Ramps between the quantiles of the examples' values, at the heights that the `features` start from.

    With `odds`, the intercept is such that a question's candidates together have those odds against its warm ones.
    """
    step = max(sum(len(part.values) for part in parts) // _ROWS_FOR_KNOTS, 1)
    values = np.concatenate([part.values[::step] for part in parts]).T.copy()
    is_learned = np.array([_is_learnable(*each) for each in zip(features, values, strict=True)])
    is_learned[INTERCEPT] = True
    knots = np.array([_knots(*each) for each in zip(features, values, strict=True)])
    widths = np.diff(knots, axis=1)
    is_used = widths > 1e-4 * np.abs(knots[:, 1:]) + 1e-20
    slopes = np.where(is_used, 1 / np.where(is_used, widths, 1), 0).astype(np.float32)
    offsets = (-knots[:, :-1] * slopes).astype(np.float32)
    offsets[INTERCEPT] = 1
    heights = np.zeros((parts[0].contexts.shape[1], *slopes.shape), np.float32)
    weights = np.array([feature.weight for feature in features])
    heights[ALWAYS] = (weights / np.maximum(is_used.sum(axis=1), 1))[:, None] * is_used
    if odds is not None and not values.size:
        heights[ALWAYS, INTERCEPT] = _UNSEEN_LOGIT / RAMPS
    elif odds is not None:
        usual = np.empty_like(slopes)
        heights_in_context(heights[:1], np.zeros(0, bool), np.ones(1, np.float32), usual)
        logits = np.einsum("ncr,cr->n", _ramps(values.T[::8], slopes, offsets), usual)
        a_question = sum(part.sampling_weights.sum() for part in parts) / sum(map(len, parts))
        heights[ALWAYS, INTERCEPT] = math.log(odds / a_question / np.exp(logits).mean()) / RAMPS
    return Ramps(slopes, offsets, heights, is_learned)


def with_unseen_rises(ramps: Ramps, features: Sequence[Feature]) -> Ramps:
    """With `Feature.beyond` on the ramps above all the examples: the last, or with none the upper half."""
    heights = ramps.heights.copy()
    for column, feature in enumerate(features):
        if feature.beyond and ramps.is_learned[column]:
            heights[:, column, -1] = 0
            heights[ALWAYS, column, -1] = feature.beyond
        elif feature.beyond:
            heights[ALWAYS, column, RAMPS // 2 :] += feature.beyond / (RAMPS // 2)
    return ramps._replace(heights=heights)


def rising(features: Sequence[Feature]) -> Mask:
    return np.array([feature.shape is Shape.RISING for feature in features])


def fit_ramps(
    parts: Sequence[Examples], is_rising: Mask, prior: Ramps, start: Ramps, steps: int, ridge: float
) -> Ramps:
    """L-BFGS from `start`, in coordinates in which the curvature is roughly even.

    The ridge is towards `prior`. It lets a feature's weight move more freely than its shape, and spares the intercept.
    """
    columns = np.flatnonzero(prior.is_learned)
    slopes, offsets, centre = prior.slopes[columns], prior.offsets[columns], prior.heights[:, columns]
    parts = list(parallel_map(lambda part: replace(part, values=part.values.take(columns, axis=1)), parts))
    by_context, by_ramp, scales = _whitening(parts, slopes, offsets, ridge * constants.SHAPE_RIDGE)
    by_weight = np.array([1, *[constants.CONTEXT_RIDGE] * (len(centre) - 1)])[:, None, None]
    first = start.heights[:, columns].astype(np.float64)

    def misfit(heights: Floats, part: Examples) -> tuple[float, Floats]:
        tables = part.starts, part.values, part.hits, part.sampling_weights, part.contexts, part.other_hits
        return _loss_and_gradient(*tables, slopes, offsets, heights)

    def heights_at(point: Floats) -> Floats:
        return np.asarray(
            first + (by_context @ (point.reshape(scales.shape) * scales) @ by_ramp.T).reshape(first.shape)
        )

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        heights = heights_at(point)
        sums, excess = (
            list(parallel_map(partial(misfit, heights.astype(np.float32, order="C")), parts)),
            heights - centre,
        )
        level = excess.mean(axis=2, keepdims=True)
        penalty = ridge * by_weight * (level + constants.SHAPE_RIDGE * (excess - level))
        penalty[:, columns == INTERCEPT] *= 0.01
        sums.append(_falling(heights, is_rising[columns]))
        loss = sum(loss for loss, _ in sums) + np.sum(penalty * excess) / 2
        gradient = sum(gradient for _, gradient in sums) + penalty
        return loss, (by_context.T @ gradient.reshape(len(by_context), -1) @ by_ramp * scales).ravel()

    options = {"maxfun": steps, "maxiter": steps, "maxcor": 20, "ftol": 1e-6}
    found = minimize(loss_and_gradient, np.zeros(scales.size), jac=True, method="L-BFGS-B", options=options)
    heights = prior.heights.copy()
    heights[:, columns] = heights_at(found.x)
    return prior._replace(heights=heights)


def _falling(heights: Floats, is_rising: Mask) -> tuple[float, Floats]:
    """A penalty on the ramps of rising features that fall for a user with no history, and its gradient.

    The blend holds such ramps above 0 in any case. This makes the fit allow for that, and unlike a hard limit it keeps
    the loss convex and smooth, so that a few dozen steps are still enough.
    """
    shortfall = np.minimum(np.tensordot(NEWCOMER, heights, 1) - constants.LEAST_RISE, 0) * is_rising[:, None]
    gradient = constants.FALLING_PENALTY * NEWCOMER[:, None, None] * shortfall
    return constants.FALLING_PENALTY * float(np.sum(shortfall**2)) / 2, gradient


def _is_learnable(feature: Feature, values: Floats) -> bool:
    needed = _FEWEST_VALUES if feature.usual_top else 1
    return feature.shape is not Shape.FIXED and int(np.count_nonzero(values)) >= needed


def _knots(feature: Feature, values: Floats) -> Floats:
    """Where the ramps start and end. Most values of a sparse feature are 0, so the quantiles are of the others."""
    if feature.shape is Shape.FIXED:
        return np.linspace(0, feature.usual_top, RAMPS + 1)
    if not _is_learnable(feature, values):
        return np.append(0, np.geomspace(0.02, 1, RAMPS) * feature.usual_top)
    nonzero = np.sort(values[values != 0]).astype(np.float64)
    lowest, highest = nonzero[0], nonzero[-1]
    inner = nonzero[(np.array(constants.KNOTS) * len(nonzero)).astype(int)]
    if feature.beyond:
        return np.array([0, *inner[:-2], inner[-1], highest, _FAR_BEYOND * highest])
    # The outer ramps reach well past what was seen, so that the curve does not go flat among the very best.
    return np.array([lowest - (inner[1] - lowest) if lowest < 0 else 0, *inner, highest + abs(highest)])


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
    weights = np.concatenate([part.total_hits() for part in parts])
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
    unbounded = np.zeros(0, np.bool_)
    for query in range(len(contexts)):
        has_other = not np.isnan(other_hits[query])
        top, weight = np.float32(0 if has_other else -np.inf), other_hits[query] if has_other else 0.0
        weight += hits[starts[query] : starts[query + 1]].sum()
        if not weight:
            continue
        heights_in_context(heights, unbounded, contexts[query], own)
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

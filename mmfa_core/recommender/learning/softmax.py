"""Fitting one kind of candidate's ramps: a multinomial logit over each question's candidates, under a ridge."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel, parallel_map
from mmfa_core.kernels.lanes import add, filled, load, multiply, smaller, store, total
from mmfa_core.recommender import constants
from mmfa_core.recommender.learning.examples import Examples
from mmfa_core.recommender.learning.ramps import Ramps, of_shape, ramp_values
from mmfa_core.recommender.ranking.blend import INTERCEPT, RAMPS
from mmfa_core.recommender.signals.queries import ALWAYS, CORNER_CONTEXTS, EMPTY
from mmfa_core.recommender.signals.signal import Feature, Shape

_ROWS_FOR_CURVATURE = 6_000
_CORNERS_AT_FAULT = 2.5  # of the contexts, for a typical ramp; it only sets the size of the first steps
_SETTLED = 0.01  # of the log score: no ramp moved further in the last round
_STEPS_A_RAMP = 2048  # positions are kept in 16 bits, since each step of the fit reads them all from memory
_LANES = 16  # features that a kernel takes at once


class _Softmax:
    """The loss on some examples, as a function of the ramps' heights.

    Each value is replaced by its *position*, which is 2.5 halfway up the third ramp. Ramp k, counted from 0, is then
    min(position, k + 1) - min(position, k), so a curve is a weighted sum of eight minima. That takes a quarter of the
    work of the ramps themselves.
    """

    def __init__(self, parts: Sequence[Examples], ramps: Ramps) -> None:
        columns = np.flatnonzero(ramps.is_learned)
        slopes, offsets = ramps.slopes[columns], ramps.offsets[columns]
        self._is_used = (slopes != 0) | (offsets != 0)  # a ramp between two equal knots stays at 0
        self._padding = -len(columns) % _LANES
        by_ramp = [np.pad(table.T, ((0, 0), (0, self._padding))).copy("C") for table in (slopes, offsets)]
        self._parts = list(
            parallel_map(lambda part: replace(part, values=_positions(part.values, columns, *by_ramp)), parts)
        )

    def loss_and_gradient(self, heights: Floats) -> tuple[float, Floats]:
        """Both tables are (contexts, learned features, RAMPS)."""
        of_minima = -np.diff(heights * self._is_used, append=0).transpose(0, 2, 1)
        padded = np.pad(of_minima, ((0, 0), (0, 0), (0, self._padding))).astype(np.float32, order="C")
        losses, gradients = zip(*parallel_map(partial(_misfit, padded), self._parts), strict=True)
        by_minimum = np.sum(gradients, axis=0).transpose(0, 2, 1)[:, : len(self._is_used)]
        return sum(losses), np.diff(by_minimum, prepend=0) * self._is_used


class _Rises:
    """Keeps ramps from falling where their features' shapes forbid it, by an augmented Lagrangian.

    A penalty alone would have to be so steep that the fit took hundreds of steps. Here a gentle one is shifted after
    each round by how far its ramp still fell. The blend holds those ramps above 0 in any case, but cutting off what a
    fit has counted on costs a shop a fifth of its NDCG.
    """

    def __init__(self, features: Sequence[Feature], columns: Integers) -> None:
        is_newcomer = CORNER_CONTEXTS[:, EMPTY, None] > 0
        must_rise = of_shape(features, Shape.RISING) | (of_shape(features, Shape.CONTRAST) & is_newcomer)
        self._must_rise = must_rise[:, columns, None]  # (corners, features, 1)
        self._shifts = np.zeros((len(CORNER_CONTEXTS), len(columns), RAMPS))

    def loss_and_gradient(self, heights: Floats) -> tuple[float, Floats]:
        shortfall = self._shortfall(heights)
        gradient = constants.FALLING_PENALTY * np.tensordot(CORNER_CONTEXTS.T, shortfall, 1)
        return constants.FALLING_PENALTY * float(np.sum(shortfall**2)) / 2, gradient

    def tighten(self, heights: Floats) -> None:
        self._shifts = self._shortfall(heights)

    def _shortfall(self, heights: Floats) -> Floats:
        at_corners = np.tensordot(CORNER_CONTEXTS, heights, 1)
        return np.asarray(np.minimum(at_corners - constants.LEAST_RISE + self._shifts, 0) * self._must_rise)


class RampFit:
    """Fits one kind's ramps under a ridge towards `prior`. Each `run` goes on from where the last one ended."""

    def __init__(self, features: Sequence[Feature], prior: Ramps, ridge: float) -> None:
        columns = np.flatnonzero(prior.is_learned)
        self._prior, self._ridge, self._rises = prior, ridge, _Rises(features, columns)
        self._heights = prior.heights[:, columns].astype(np.float64)
        self._shrinkage = partial(_ridge, ridge, prior.heights[:, columns], columns == INTERCEPT)

    def run(self, parts: Sequence[Examples], rounds: int) -> Ramps:
        of_penalties = self._ridge * constants.SHAPE_RIDGE + _CORNERS_AT_FAULT * constants.FALLING_PENALTY
        softmax, whitening = _Softmax(parts, self._prior), _whitening(parts, self._prior, of_penalties)
        for _ in range(rounds):
            move = self._descent(softmax, *whitening)
            self._heights += move
            self._rises.tighten(self._heights)
            if np.abs(move).max() < _SETTLED:
                break
        heights = self._prior.heights.copy()
        heights[:, self._prior.is_learned] = self._heights
        return self._prior._replace(heights=heights)

    def _descent(self, softmax: _Softmax, by_context: Floats, by_ramp: Floats, scales: Floats) -> Floats:
        """How far a short run of L-BFGS moves the heights. In its coordinates the curvature is roughly even."""

        def move_to(point: Floats) -> Floats:
            return np.reshape(by_context @ (point.reshape(scales.shape) * scales) @ by_ramp.T, self._heights.shape)

        def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
            heights = self._heights + move_to(point)
            terms = softmax.loss_and_gradient, self._rises.loss_and_gradient, self._shrinkage
            losses, gradients = zip(*(term(heights) for term in terms), strict=True)
            gradient = np.sum(gradients, axis=0).reshape(len(by_context), -1)
            return sum(losses), (by_context.T @ gradient @ by_ramp * scales).ravel()

        options = {"maxfun": constants.ROUND_STEPS, "maxcor": 20, "ftol": 1e-6}
        return move_to(
            minimize(loss_and_gradient, np.zeros(scales.size), jac=True, method="L-BFGS-B", options=options).x
        )


def _ridge(strength: float, centre: Floats, is_intercept: Mask, heights: Floats) -> tuple[float, Floats]:
    """Its loss and gradient. It lets a feature's weight move more freely than its shape, and spares the intercept."""
    excess = heights - centre
    level = excess.mean(axis=2, keepdims=True)
    gradient = strength * (level + constants.SHAPE_RIDGE * (excess - level))
    gradient[ALWAYS + 1 :] *= constants.CONTEXT_RIDGE
    gradient[:, is_intercept] *= 0.01
    return float(np.sum(gradient * excess)) / 2, gradient


def _whitening(parts: Sequence[Examples], prior: Ramps, of_penalties: float) -> tuple[Floats, Floats, Floats]:
    """The curvature as a Kronecker product, of the contexts' moments and of the ramps' covariance among the hits."""
    step, learned = sum(np.count_nonzero(part.hits) for part in parts) // _ROWS_FOR_CURVATURE + 1, prior.is_learned
    hits = np.concatenate([part.values[np.flatnonzero(part.hits)[::step]] for part in parts])
    ramps = ramp_values(hits[:, learned], prior.slopes[learned], prior.offsets[learned]).reshape(len(hits), -1)
    mean = ramps.mean(axis=0)
    covariance = (ramps - mean).T @ (ramps - mean) / len(ramps)
    if not np.isnan(parts[0].other_hits).all():  # then a shift of all logits matters too
        covariance += np.outer(mean, mean) / 2
    weights = np.concatenate([part.total_hits() for part in parts])
    contexts = np.concatenate([part.contexts for part in parts]).astype(np.float64)
    (of_contexts, by_context), (of_ramps, by_ramp) = map(
        np.linalg.eigh, ((contexts.T * weights) @ contexts, covariance.astype(np.float64))
    )
    return by_context, by_ramp, (np.maximum(np.outer(of_contexts, of_ramps), 0) + of_penalties) ** -0.5


def _misfit(weights: Floats, part: Examples) -> tuple[float, Floats]:
    tables = part.starts, part.values, part.hits, part.sampling_weights, part.contexts, part.other_hits
    return _loss_and_gradient(*tables, weights)


@kernel
def _positions(values: Floats, columns: Integers, slopes: Floats, offsets: Floats) -> Integers:
    """(candidates, padded columns) in `_STEPS_A_RAMP`, from ramps that are laid out as (RAMPS, padded columns)."""
    width = slopes.shape[1]
    positions = np.empty((len(values), width), np.int16)
    own, found = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for n in range(len(values)):
        for place, column in enumerate(columns):
            own[place], found[place] = values[n, column], 0
        for k in range(RAMPS):
            for place in range(len(own)):
                ramp = min(own[place] * slopes[k, place] + offsets[k, place], np.float32(1))
                found[place] = np.float32(k) + ramp if ramp > 0 else found[place]
        for place in range(len(own)):
            positions[n, place] = np.int32(found[place] * np.float32(_STEPS_A_RAMP) + np.float32(0.5))
    return positions


@kernel
def _loss_and_gradient(
    starts: Integers,
    positions: Integers,
    hits: Floats,
    sampling_weights: Floats,
    contexts: Floats,
    other_hits: Floats,
    weights: Floats,
) -> tuple[float, Floats]:
    """`weights` (contexts, RAMPS, padded features) are those of the minima, as is the gradient."""
    loss, gradient, errors = 0.0, np.zeros(weights.shape), np.empty(len(hits), np.float32)
    by_context, own = weights.reshape(len(weights), -1), np.empty(weights[0].size, np.float32)
    room = np.empty((np.diff(starts).max() if len(contexts) else 0, positions.shape[1]), np.float32)
    for question, context in enumerate(contexts):
        first, last = starts[question], starts[question + 1]
        if not hits[first:last].any() and not other_hits[question] > 0:
            continue
        own[:] = 0
        for n, share in enumerate(context):
            for k in range(len(own)):
                own[k] += share * by_context[n, k]
        asked = _in_ramps(positions[first:last], room)
        _logits(asked, own, errors[first:last])
        loss += _cross_entropy(errors[first:last], hits[first:last], sampling_weights[first:last], other_hits[question])
        _sum_minima(asked, errors[first:last], own)
        for n, share in enumerate(context):
            flat = gradient[n].reshape(-1)
            for k in range(len(own) if share else 0):
                flat[k] += share * own[k]
    return loss, gradient


@kernel
def _in_ramps(positions: Integers, room: Floats) -> Floats:
    steps, ramps = positions.reshape(-1), room.reshape(-1)
    for n in range(len(steps)):
        ramps[n] = np.float32(steps[n]) * np.float32(1 / _STEPS_A_RAMP)
    return room[: len(positions)]


@kernel
def _logits(positions: Floats, weights: Floats, into: Floats) -> None:
    width = positions.shape[1]
    for n in range(len(positions)):
        sums = filled(load(weights, 0, _LANES), 0)
        for first in range(0, width, _LANES):
            own, curves = load(positions, n * width + first, _LANES), filled(sums, 0)
            for k in range(RAMPS):
                minima = smaller(own, filled(own, k + 1))
                curves = add(curves, multiply(minima, load(weights, k * width + first, _LANES)))
            sums = add(sums, curves)
        into[n] = total(sums)


@kernel
def _cross_entropy(logits: Floats, hits: Floats, sampling_weights: Floats, other_hits: float) -> float:
    """Of one question. Each logit is replaced by the loss's derivative by it."""
    has_other, loss = not np.isnan(other_hits), 0.0
    top, weight = np.float32(0 if has_other else -np.inf), other_hits if has_other else 0.0
    for n, logit in enumerate(logits):
        loss, weight, top = loss - hits[n] * logit, weight + hits[n], max(top, logit)
    partition = math.exp(-top) if has_other else 0.0
    for n in range(len(logits)):
        logits[n] = sampling_weights[n] * np.exp(logits[n] - top)
        partition += logits[n]
    for n in range(len(logits)):
        logits[n] = np.float32(weight / partition) * logits[n] - hits[n]
    return float(loss + weight * (math.log(partition) + top))


@kernel
def _sum_minima(positions: Floats, errors: Floats, into: Floats) -> None:
    """Each minimum of each feature, summed over the candidates with their `errors` as weights."""
    width = positions.shape[1]
    for first in range(0, width, _LANES):
        for k in range(0, RAMPS, 2):  # two sums at once, so that neither waits for its last addition
            lower = upper = filled(load(into, 0, _LANES), 0)
            for n in range(len(errors)):
                own = load(positions, n * width + first, _LANES)
                error = filled(own, errors[n])
                lower = add(lower, multiply(error, smaller(own, filled(own, k + 1))))
                upper = add(upper, multiply(error, smaller(own, filled(own, k + 2))))
            store(into, k * width + first, lower)
            store(into, (k + 1) * width + first, upper)

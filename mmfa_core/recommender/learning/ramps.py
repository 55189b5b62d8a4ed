"""Where a feature's ramps lie, and how high they are before anything is learned."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Mask
from mmfa_core.recommender import constants
from mmfa_core.recommender.learning.examples import Examples
from mmfa_core.recommender.ranking.blend import INTERCEPT, RAMPS, Blend
from mmfa_core.recommender.signals.queries import ALWAYS
from mmfa_core.recommender.signals.signal import Feature, Shape

_UNSEEN_LOGIT = -5.0  # for a kind of candidate of which there was no example
_ROWS_FOR_KNOTS = 30_000
_FAR_BEYOND = 4  # times the highest value seen
_FEWEST_VALUES = 100  # that are not 0, to place the knots of a feature that knows its usual values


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
        logits = np.einsum("ncr,cr->n", ramp_values(values.T[::8], slopes, offsets), heights[ALWAYS])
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


def blend_of(by_kind: Sequence[Ramps], features: Sequence[Feature], report: dict[str, Any]) -> Blend:
    slopes, offsets, heights, _ = map(np.stack, zip(*by_kind, strict=True))
    always_rises = of_shape(features, Shape.RISING)
    return Blend(slopes, offsets, heights, report, always_rises | of_shape(features, Shape.CONTRAST), always_rises)


def of_shape(features: Sequence[Feature], shape: Shape) -> Mask:
    return np.array([feature.shape is shape for feature in features])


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


def ramp_values(values: Floats, slopes: Floats, offsets: Floats) -> Floats:
    """(candidates, features, RAMPS), on 0–1."""
    return np.asarray(np.clip(values[:, :, None] * slopes + offsets, 0, 1))

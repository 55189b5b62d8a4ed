"""The blend: an additive model of the signals' features, so that each one's share of a log score is exact.

A feature passes through `RAMPS` ramps that rise from 0 to 1 between its quantiles. A ramp's height is linear in the
user's context. There is one set of ramps for each kind of candidate, since each has other evidence behind it.

More evidence never lowers a score: a ramp is held above 0 wherever its feature's `Shape` says that it rises.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.lanes import add, filled, larger, load, multiply, smaller, total
from mmfa_core.recommender.constants import LEAST_RISE
from mmfa_core.recommender.signals.queries import EMPTY
from mmfa_core.storable import storable

RAMPS = 8
KINDS = WARM, COLD, REPEAT = range(3)  # of candidate: new to the user, new to everyone, or one of the user's own
INTERCEPT = 0  # the column whose ramps are always 1; the signals' features follow it


@storable("blend")
@dataclass(frozen=True)
class Blend:
    """A warm item's logit counts against the other warm candidates'. The other kinds' are log odds against them all."""

    slopes: Floats  # (kinds, features, RAMPS) float32: a ramp is slope × value + offset, held within 0–1
    offsets: Floats
    heights: Floats  # (kinds, contexts, features, RAMPS) float32
    report: dict[str, Any]  # see `FittedModel.describe_blend`
    # (features,): those that rise at their top and for a user with no history; and those that rise throughout.
    # A blend that was stored without these rules has them empty.
    is_rising: Mask = field(default_factory=lambda: np.zeros(0, bool))
    always_rises: Mask = field(default_factory=lambda: np.zeros(0, bool))

    def logits(self, values: Floats, kinds: Integers, starts: Integers, contexts: Floats) -> Floats:
        """(candidates,) float32, from the signals' `values` (candidates, features)."""
        ramps = self.slopes, self.offsets, self.heights
        return _logits(*ramps, self.is_rising, self.always_rises, values, kinds, starts, contexts)

    def terms(self, values: Floats, kinds: Integers, context: Floats) -> Floats:
        """For one user, (candidates, features): the terms that add up to the logits."""
        heights = np.empty_like(self.slopes)
        for kind in KINDS:
            _heights_in_context(self.heights[kind], self.is_rising, self.always_rises, context, heights[kind])
        ramps = np.clip(values[:, :, None] * self.slopes[kinds] + self.offsets[kinds], 0, 1)
        return np.asarray(np.sum(ramps * heights[kinds], axis=2, dtype=float))


@kernel
def _ramps_of(value: float, slopes: Floats, offsets: Floats, at: int) -> Any:
    """The `RAMPS` ramps of one value, as lanes."""
    slope = load(slopes, at, RAMPS)
    rising = add(multiply(filled(slope, value), slope), load(offsets, at, RAMPS))
    return smaller(larger(rising, filled(slope, 0)), filled(slope, 1))


@kernel
def _heights_in_context(heights: Floats, is_rising: Mask, always_rises: Mask, context: Floats, into: Floats) -> None:
    """(features, RAMPS) from (contexts, features, RAMPS). An older blend knows only the first of the contexts."""
    flat, into[:] = into.reshape(-1), 0
    for n in range(len(heights)):
        own = heights[n].reshape(-1)
        for k in range(len(flat)):
            flat[k] += context[n] * own[k]
    for feature in range(len(is_rising)):
        if is_rising[feature]:
            rises_throughout = context[EMPTY] or (feature < len(always_rises) and always_rises[feature])
            for k in range(0 if rises_throughout else RAMPS - 1, RAMPS):
                into[feature, k] = max(into[feature, k], np.float32(LEAST_RISE))


@kernel
def _logit_of(values: Floats, row: int, slopes: Floats, offsets: Floats, heights: Floats, first: int) -> np.float32:
    """`first` is where the candidate's kind starts in the three flat tables."""
    sums = filled(load(heights, 0, RAMPS), 0)
    for column in range(values.shape[1]):
        at = first + column * RAMPS
        sums = add(sums, multiply(_ramps_of(values[row, column], slopes, offsets, at), load(heights, at, RAMPS)))
    return np.float32(total(sums))


@kernel
def _logits(
    slopes: Floats,
    offsets: Floats,
    heights: Floats,
    is_rising: Mask,
    always_rises: Mask,
    values: Floats,
    kinds: Integers,
    starts: Integers,
    contexts: Floats,
) -> Floats:
    logits, own = np.empty(len(values), np.float32), np.empty_like(slopes)
    for user in range(len(contexts)):
        for kind in range(len(heights)):
            _heights_in_context(heights[kind], is_rising, always_rises, contexts[user], own[kind])
        for n in range(starts[user], starts[user + 1]):
            logits[n] = _logit_of(values, n, slopes, offsets, own, kinds[n] * values.shape[1] * RAMPS)
    return logits

"""A user's events, summed up item by item."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender.constants import MOST_VALUE_RATIO, NOT_LIKED_STRENGTH, VALUE_POWER


@dataclass(frozen=True)
class Interactions(Histories):
    """Each item that a user has events with, once, in the order of its first event. Its rating is the latest.

    A *time step* is one of a user's distinct timestamps, so the lines of an order share one.
    """

    strengths: Floats  # (entries,) float32: 1 for one plain event, more for repeats; 0 or less if it is disliked
    ages: Floats  # (entries,) float32: how many of the user's time steps came after its last event

    BY_ENTRY = ("items", "ratings", "strengths", "ages")

    @property
    def are_placeholders(self) -> Mask:
        """(entries,): the items of a digest that the user had long ago. They have no strength, and are not disliked."""
        return np.isinf(self.ages)

    def without_dislikes(self) -> Self:
        """And without placeholders."""
        return self if self.strengths.min(initial=1) > 0 else self.keep(self.strengths > 0)

    def interests(self, scale: RatingSummary) -> Floats:
        """(entries,): the strengths, lowered where the rating is low."""
        return np.where(self.ratings < scale.liked_from, NOT_LIKED_STRENGTH * self.strengths, self.strengths)


@kernel
def is_new_step(times: Floats, event: int) -> bool:
    """Whether the event is later than the one before it. Events with no time share one time step."""
    return times[event] != times[event - 1] and not np.isnan(times[event])


@kernel
def sum_events(
    starts: Integers, items: Integers, ratings: Floats, times: Floats, weights: Floats, values: Floats, places: Integers
) -> tuple[Integers, Integers, Floats, Floats, Floats]:
    """The columns of `Interactions` from those of `Events`. `places` are borrowed zeros, one for each item.

    A negative event makes an item disliked, until a later event of weight 1 or more, such as buying it again.
    A return of only part of what was bought is passed over.
    """
    new_starts, pairs, filled = np.zeros_like(starts), np.empty_like(items), 0
    latest, strengths, ages = np.empty_like(ratings), np.zeros_like(ratings), np.empty_like(ratings)
    disliked_at = np.zeros(len(items), np.int32)  # a time step, counted from 1
    has_weight = np.zeros(len(items), np.bool_)
    kept = np.zeros_like(values)  # the quantity that was bought and not returned
    for user in range(len(starts) - 1):
        first, last, step = starts[user], starts[user + 1], 0
        usual = _geometric_mean(values[first:last])
        for event in range(first, last):
            step += event == first or is_new_step(times, event)
            item, weight = items[event], weights[event]
            if not places[item]:
                pairs[filled], latest[filled], places[item] = item, np.nan, filled + 1
                filled += 1
            pair = places[item] - 1
            has_weight[pair] |= weight != 0
            if not np.isnan(values[event]) and (weight >= 1 or -1 < weight < 0):
                kept[pair] = max(kept[pair] + math.copysign(values[event], weight), 0)
                weight = 0 if weight < 0 and kept[pair] and values[event] else weight
            if weight < 0:
                disliked_at[pair] = step
            elif weight >= 1 and disliked_at[pair] < step:
                disliked_at[pair] = 0
            if weight > 0 and values[event] >= 0:
                weight *= min(max((values[event] / usual) ** VALUE_POWER, 1 / MOST_VALUE_RATIO), MOST_VALUE_RATIO)
            strengths[pair] += weight
            ages[pair] = step
            if not np.isnan(ratings[event]):
                latest[pair] = ratings[event]
        for pair in range(new_starts[user], filled):
            places[pairs[pair]], ages[pair] = 0, step - ages[pair] if has_weight[pair] else np.inf
            total = strengths[pair]
            strengths[pair] = max(min(total, 0), -1) if disliked_at[pair] else _saturated(total) * has_weight[pair]
        new_starts[user + 1] = filled
    return new_starts, pairs[:filled], latest[:filled], strengths[:filled], ages[:filled]


@kernel
def _geometric_mean(values: Floats) -> float:
    """Of the positive ones. A value counts beside its user's others, so its unit does not matter."""
    total, count = 0.0, 0
    for value in values:
        if value > 0:
            total, count = total + math.log(value), count + 1
    return math.exp(total / count) if count else 1.0


@kernel
def _saturated(total: float) -> float:
    return 1 + math.log(total) / 2 if total > 1 else math.sqrt(max(total, 0.01))

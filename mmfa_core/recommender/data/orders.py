"""Orders and visits: the sets of items that were had together."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.ragged import Ragged
from mmfa_core.recommender.constants import LARGEST_ORDER, ORDER_PAIRS, VISIT_GAP_SECONDS
from mmfa_core.recommender.data.events import Events


@dataclass(frozen=True)
class Orders(Ragged):
    """Those that say what goes together, each in the place of a user, and with each of its items once."""

    items: Integers  # (lines,) int32
    weights: Floats  # (lines,) float32: of the line's type of event, and at most 1
    times: Floats  # (orders,): 0 where unknown

    BY_ENTRY = ("items", "weights")
    BY_USER = ("times",)

    @classmethod
    def of(cls, lines: Events) -> Self:
        """From what `named_orders` or `visits_of` gives."""
        marks = zeros_to_borrow(lines.items.max(initial=0) + 1, np.int32)
        return cls(*_useful_orders(lines.starts, lines.items, lines.weights, lines.times, marks))

    def latest_within_budget(self) -> Self:
        """As many of the latest as `ORDER_PAIRS` pays for."""
        pairs = self.lengths**2
        if pairs.sum() <= ORDER_PAIRS:
            return self
        latest_first = np.argsort(-self.times, kind="stable")
        return self.take(latest_first[np.cumsum(pairs[latest_first]) <= ORDER_PAIRS])


@kernel
def order_weight(size: int) -> float:
    """What a pair of items counts in an order of this size. In a large one, much lies together by chance."""
    return 1 / math.sqrt(size - 1) if 1 < size <= LARGEST_ORDER else 0.0


@kernel
def order_weights(sizes: Integers) -> Floats:
    return np.array([order_weight(size) for size in sizes], np.float32)


def named_orders(*, users: Integers, orders: Integers, items: Integers, times: Floats, weights: Floats) -> Events:
    """The events that name an order, with each order in the place of a user. Guests may share one number as users.

    Some shops number each customer's orders from 1, so an order is known by its user too.
    """
    named = np.flatnonzero(orders)
    keys, numbers = np.unique(users[named].astype(np.int64) << 32 | orders[named], return_inverse=True)
    lines = Events.of_entries(numbers, items[named], len(keys), times=times[named], weights=weights[named])
    return lines.in_hash_order()


def visits_of(events: Events) -> Events:
    """With each run of a user's events that has no long pause in the place of a user. Those with no time are one."""
    starts = _visit_starts(events.starts, events.times)
    return replace(events, starts=starts, attributes=np.broadcast_to(np.array(None), len(starts) - 1))


@kernel
def _visit_starts(user_starts: Integers, times: Floats) -> Integers:
    starts, count = np.empty(len(times) + 1, np.int64), 0
    for user in range(len(user_starts) - 1):
        previous = -np.inf
        for event in range(user_starts[user], user_starts[user + 1]):
            if event == user_starts[user] or times[event] - previous > VISIT_GAP_SECONDS:
                starts[count], count = event, count + 1
            previous = previous if np.isnan(times[event]) else times[event]
    starts[count] = len(times)
    return starts[: count + 1]


@kernel
def _useful_orders(
    starts: Integers, items: Integers, weights: Floats, times: Floats, marks: Integers
) -> tuple[Integers, Integers, Floats, Floats]:
    """The columns of `Orders`. An item's last line counts. `marks` are borrowed zeros."""
    new_starts, last_times, count, end = np.zeros_like(starts), np.zeros(len(starts)), 0, 0
    new_items, new_weights = np.empty_like(items), np.empty_like(weights)
    for order in range(len(starts) - 1):
        for line in range(starts[order + 1] - 1, starts[order] - 1, -1):
            if not marks[items[line]]:
                new_items[end], new_weights[end], marks[items[line]] = items[line], min(weights[line], 1), 1
                end += 1
        for line in range(new_starts[count], end):
            marks[new_items[line]] = 0
        if order_weight(end - new_starts[count]):
            time = times[starts[order + 1] - 1]
            last_times[count], new_starts[count + 1], count = 0 if np.isnan(time) else time, end, count + 1
        end = new_starts[count]
    return new_starts[: count + 1], new_items[:end], new_weights[:end], last_times[:count]

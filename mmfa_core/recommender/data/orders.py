"""Orders and visits: the sets of items that were had together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.constants import LARGEST_ORDER, ORDER_PAIRS, VISIT_GAP_SECONDS
from mmfa_core.recommender.data.events import Events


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
    times = np.nan_to_num(events.times, nan=-1e18)
    starts = np.union1d(events.starts, np.flatnonzero(np.diff(times) > VISIT_GAP_SECONDS) + 1)
    return replace(events, starts=starts, attributes=np.full(len(starts) - 1, None))


def latest_within_budget(orders: Events) -> Events:
    """Each item once an order, in as many of the latest orders as `ORDER_PAIRS` pays for."""
    orders = orders.keep(orders.later_repeats() == 0)
    useful = np.flatnonzero((orders.lengths > 1) & (orders.lengths <= LARGEST_ORDER))
    useful = useful[np.argsort(-np.nan_to_num(orders.last_times()[useful]), kind="stable")]
    return orders.take(useful[np.cumsum(orders.lengths[useful] ** 2) <= ORDER_PAIRS])

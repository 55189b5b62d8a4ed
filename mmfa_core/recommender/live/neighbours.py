"""What lies near an item in the tail. These links are found when a list asks, so they are never out of date.

Each function gives a table with one row of links for each of the items asked about, in which a target may recur.
"""

from __future__ import annotations

import math

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.recommender.constants import LARGEST_ORDER, LIVE_LINKS, LIVE_WINDOW
from mmfa_core.recommender.live.activity import GUEST, ITEM, STEP, USER, VISIT, Paths

NO_SOURCE = -1  # in place of an item, for a row that is to stay empty
MOST_LINKS = 2 * LIVE_LINKS  # of one item

_LARGEST_STEP = 60  # votes of one user at one time; within a larger one, being neighbours means nothing


def steps_around(paths: Paths, items: Integers, since: float = -math.inf) -> tuple[Integers, Integers, Floats, Floats]:
    """What the items' latest voters went on to, and came from: starts, targets, (2, links) weights, and voters.

    The first row of weights is for what came after, and the second for what came before. Each is one over the distance
    in steps. The items of the same step count as both, by half. Only votes after `since` are followed.
    """
    return _steps_around(*paths, items, since)


def in_same_visit(paths: Paths, items: Integers, since: float = -math.inf) -> tuple[Integers, Integers, Floats, Floats]:
    """What was in the items' latest orders and visits: starts, targets, weights, and each item's `order_weight`s."""
    return _in_same_visit(*paths, items, since)


def visit_totals(paths: Paths, since: float) -> tuple[Floats, Floats]:
    """By slot, each item's `order_weight`s in the visits after `since`, and the weights of all its links in them."""
    return _visit_totals(paths.slots, len(paths.starts) - 1, paths.log, paths.strengths, paths.times, since)


@kernel
def order_weight(size: int) -> float:
    """What a pair of items counts in an order of this size. In a large one, much lies together by chance."""
    return 1 / math.sqrt(size - 1) if 1 < size <= LARGEST_ORDER else 0.0


@kernel
def _latest_places(
    slots: Integers, starts: Integers, places: Integers, times: Floats, item: int, since: float
) -> Integers:
    slot = slots[item] if 0 <= item < len(slots) else 0
    own = places[starts[slot] : starts[slot + 1]]
    count = len(own)
    while count and times[own[count - 1]] <= since:
        count -= 1
    return own[:count]


@kernel
def _run_around(log: Integers, column: int, place: int) -> tuple[int, int]:
    """The rows of the step or visit that a vote is in. Each is numbered by its first row."""
    first, last = log[place, column], place + 1
    while last < len(log) and log[last, column] == first:
        last += 1
    return first, last


@kernel
def _is_enough(links: int, times: Floats, own: Integers, n: int) -> bool:
    """Votes of one time have no order, so all of them are taken if there is room."""
    return links >= LIVE_LINKS and (times[own[n]] != times[own[n - 1]] or links >= MOST_LINKS - LARGEST_ORDER)


@kernel
def _steps_around(
    slots: Integers,
    item_starts: Integers,
    places: Integers,
    log: Integers,
    strengths: Floats,
    times: Floats,
    items: Integers,
    since: float,
) -> tuple[Integers, Integers, Floats, Floats]:
    room = MOST_LINKS * np.count_nonzero(items != NO_SOURCE)
    starts, targets, weights = np.zeros(len(items) + 1, np.int64), np.empty(room, np.int32), np.empty((2, room), "f4")
    voters, end = np.zeros(len(items), np.float32), 0
    for source, item in enumerate(items):
        own = _latest_places(slots, item_starts, places, times, item, since)
        for n, place in enumerate(own):
            if _is_enough(end - starts[source], times, own, n):
                break
            if log[place, USER] != GUEST:
                voters[source] += strengths[place]
                end = _add_steps(log, strengths, place, targets, weights, end)
        starts[source + 1] = end
    return starts, targets, weights, voters


@kernel
def _add_steps(log: Integers, strengths: Floats, place: int, targets: Integers, weights: Array, end: int) -> int:
    """Add the links of one vote: its own step, and whole steps each way until `LIVE_WINDOW` votes are passed."""
    own_first, own_last = _run_around(log, STEP, place)
    if own_last - own_first <= _LARGEST_STEP:
        weight = strengths[place] / 2 / math.sqrt(max(own_last - own_first - 1, 1))
        for other in range(own_first, own_last):
            if other != place:
                targets[end], weights[0, end], weights[1, end] = log[other, ITEM], weight, weight
                end += 1
    for side in range(2):
        edge, distance, passed = own_first - 1 if side else own_last, 1, 0
        while passed < LIVE_WINDOW and 0 <= edge < len(log) and log[edge, USER] == log[place, USER]:
            first, last = _run_around(log, STEP, edge)
            if last - first > _LARGEST_STEP:
                break
            weight = strengths[place] / distance / math.sqrt(last - first)
            for other in range(first, last):
                targets[end], weights[side, end], weights[1 - side, end] = log[other, ITEM], weight, 0
                end += 1
            edge, distance, passed = first - 1 if side else last, distance + 1, passed + last - first
    return end


@kernel
def _in_same_visit(
    slots: Integers,
    item_starts: Integers,
    places: Integers,
    log: Integers,
    strengths: Floats,
    times: Floats,
    items: Integers,
    since: float,
) -> tuple[Integers, Integers, Floats, Floats]:
    room = MOST_LINKS * np.count_nonzero(items != NO_SOURCE)
    starts, targets, weights = np.zeros(len(items) + 1, np.int64), np.empty(room, np.int32), np.empty(room, np.float32)
    orders, end = np.zeros(len(items), np.float32), 0
    for source, item in enumerate(items):
        own = _latest_places(slots, item_starts, places, times, item, since)
        for n, place in enumerate(own):
            if _is_enough(end - starts[source], times, own, n):
                break
            first, last = _run_around(log, VISIT, place)
            weight = order_weight(last - first) * min(strengths[place], 1)
            orders[source] += weight
            for other in range(first, last if weight else first):
                if other != place:
                    targets[end], weights[end] = log[other, ITEM], weight
                    end += 1
        starts[source + 1] = end
    return starts, targets[:end], weights[:end], orders


@kernel
def _visit_totals(
    slots: Integers, slot_count: int, log: Integers, strengths: Floats, times: Floats, since: float
) -> tuple[Floats, Floats]:
    orders, links, last = np.zeros(slot_count, np.float32), np.zeros(slot_count, np.float32), 0
    while last < len(log):
        first, last = _run_around(log, VISIT, last)
        for place in range(first, last):
            if times[place] > since:
                weight = order_weight(last - first) * min(strengths[place], 1)
                orders[slots[log[place, ITEM]]] += weight
                links[slots[log[place, ITEM]]] += weight * (last - first - 1)
    return orders, links

"""What lies near an item in the tail. These links are found when a list asks, so they are never out of date."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.recommender.constants import LARGEST_ORDER, LIVE_LINKS, LIVE_ORDER_LINKS, LIVE_WINDOW
from mmfa_core.recommender.data.orders import order_weight
from mmfa_core.recommender.live.activity import GUEST, ITEM, STEP, USER, VISIT, Paths

NO_SOURCE = -1  # in place of an item, for a row of links that is to stay empty

_MOST_LINKS = 2400  # of one item, however many of its votes have one time
_LARGEST_STEP = 60  # votes of one user at one time; within a larger one, being neighbours means nothing
_AFTER, _BEFORE = range(2)


class Steps(NamedTuple):
    """A row of links for each of some items: to what its latest voters went on to, and to what they came from.

    A voter adds one over the distance in time steps. The other items of the same step count as both, by half.
    """

    starts: Integers  # (items + 1,)
    targets: Integers  # (links,) int32: each once in a row, those of the latest voters first
    after: Floats  # (links,) float32
    before: Floats
    voters: Floats  # (items,) float32: how many were followed


class Companions(NamedTuple):
    """A row of links for each of some items: to the other lines of its latest orders and visits."""

    starts: Integers  # (items + 1,)
    targets: Integers  # (links,) int32: once for each order that the two share
    weights: Floats  # (links,) float32: that order's `order_weight`
    orders: Floats  # (items,) float32: the summed weights of the orders that were followed


def steps_around(paths: Paths, items: Integers) -> Steps:
    return Steps(*_steps_around(tuple(paths), items, zeros_to_borrow(len(paths.slots), np.int32)))


def in_same_visit(paths: Paths, items: Integers, since: float = -math.inf) -> Companions:
    """Only votes after `since` are followed."""
    return Companions(*_in_same_visit(tuple(paths), items, since))


def visit_totals(paths: Paths, since: float) -> tuple[Floats, Floats]:
    """By slot, each item's `order_weight`s in the visits after `since`, and the weights of all its links in them."""
    return _visit_totals(tuple(paths), since)


@kernel
def _places_of(item: int, slots: Integers, starts: Integers, places: Integers) -> Integers:
    """The rows of the log that hold an item's votes, the latest first."""
    slot = slots[item] if 0 <= item < len(slots) else 0
    return places[starts[slot] : starts[slot + 1]]


@kernel
def _run_around(log: Integers, column: int, place: int) -> tuple[int, int]:
    """The rows of the step or visit that a vote is in. Each is numbered by its first row."""
    first, last = log[place, column], place + 1
    while last < len(log) and log[last, column] == first:
        last += 1
    return first, last


@kernel
def _is_enough(links: int, wanted: int, is_same_time: bool) -> bool:
    """Votes of one time have no order, so all of them are followed if there is room."""
    return links >= wanted and (not is_same_time or links >= _MOST_LINKS - LARGEST_ORDER)


@kernel
def _steps_around(
    paths: tuple[Integers, ...], items: Integers, marks: Integers
) -> tuple[Integers, Integers, Floats, Floats, Floats]:
    """Each voter's links are listed, and then those with the same target are summed. `marks` are borrowed zeros."""
    slots, item_starts, places, log, strengths, times = paths
    listed, listed_weights = np.empty(_MOST_LINKS, np.int32), np.empty((_MOST_LINKS, 2), np.float32)
    starts, voters, end = np.zeros(len(items) + 1, np.int64), np.zeros(len(items), np.float32), 0
    targets = np.empty(len(items) * min(_MOST_LINKS, len(item_starts)), np.int32)
    after, before = np.empty(len(targets), np.float32), np.empty(len(targets), np.float32)
    for source, item in enumerate(items):
        own = _places_of(item, slots, item_starts, places)
        count, voters[source] = _list_steps(own, log, strengths, times, listed, listed_weights)
        for n in range(count):
            target = np.uint32(listed[n])
            if not marks[target]:
                targets[end], after[end], before[end], marks[target] = target, 0, 0, end + 1
                end += 1
            link = np.uint32(marks[target] - 1)
            after[link] += listed_weights[n, _AFTER]
            before[link] += listed_weights[n, _BEFORE]
        for n in range(starts[source], end):
            marks[targets[n]] = 0
        starts[source + 1] = end
    return starts, targets[:end], after[:end], before[:end], voters


@kernel
def _list_steps(
    places: Integers, log: Integers, strengths: Floats, times: Floats, targets: Integers, weights: Floats
) -> tuple[int, float]:
    """List each vote's own step, and whole steps each way until `LIVE_WINDOW` votes are passed: (links, voters)."""
    end, voters = 0, 0.0
    for n, place in enumerate(places):
        if _is_enough(end, LIVE_LINKS, times[place] == times[places[n - 1]]):
            break
        user, strength = log[place, USER], strengths[place]
        if user == GUEST:
            continue
        voters += strength
        own_first, own_last = _run_around(log, STEP, place)
        if 1 < own_last - own_first <= _LARGEST_STEP:
            weight = strength / 2 / math.sqrt(own_last - own_first - 1)
            for other in range(own_first, own_last):
                targets[end], weights[end, _AFTER], weights[end, _BEFORE] = log[other, ITEM], weight, weight
                end += other != place
        for side in (_AFTER, _BEFORE):
            edge, distance, passed = own_last if side == _AFTER else own_first - 1, np.float32(1), 0
            while passed < LIVE_WINDOW and 0 <= edge < len(log) and log[edge, USER] == user:
                first, last = _run_around(log, STEP, edge)
                if last - first > _LARGEST_STEP:
                    break
                weight = strength / (distance * np.sqrt(np.float32(last - first)))
                for other in range(first, last):
                    targets[end], weights[end, side], weights[end, 1 - side] = log[other, ITEM], weight, 0
                    end += 1
                edge, distance = last if side == _AFTER else first - 1, distance + np.float32(1)
                passed += last - first
    return end, voters


@kernel
def _in_same_visit(
    paths: tuple[Integers, ...], items: Integers, since: float
) -> tuple[Integers, Integers, Floats, Floats]:
    slots, item_starts, places, log, strengths, times = paths
    room = _MOST_LINKS * np.count_nonzero(items != NO_SOURCE)
    starts, targets, weights = np.zeros(len(items) + 1, np.int64), np.empty(room, np.int32), np.empty(room, np.float32)
    orders, end = np.zeros(len(items), np.float32), 0
    for source, item in enumerate(items):
        own = _places_of(item, slots, item_starts, places)
        for n, place in enumerate(own):
            is_same_time = times[place] == times[own[n - 1]]
            if times[place] <= since or _is_enough(end - starts[source], LIVE_ORDER_LINKS, is_same_time):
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
def _visit_totals(paths: tuple[Integers, ...], since: float) -> tuple[Floats, Floats]:
    slots, item_starts, _, log, strengths, times = paths
    orders, links, last = np.zeros(len(item_starts) - 1, np.float32), np.zeros(len(item_starts) - 1, np.float32), 0
    while last < len(log):
        first, last = _run_around(log, VISIT, last)
        for place in range(first, last):
            if times[place] > since:
                weight = order_weight(last - first) * min(strengths[place], 1)
                orders[slots[log[place, ITEM]]] += weight
                links[slots[log[place, ITEM]]] += weight * (last - first - 1)
    return orders, links

"""The tail, laid out for lists to read: what is trending, and each user's and item's latest votes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.hashing import EMPTY, empty_table, place_of
from mmfa_core.kernels.select import strongest
from mmfa_core.kernels.sparse import group_starts
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender import constants
from mmfa_core.recommender.constants import BUSY_VOTES, NOT_LIKED_STRENGTH, VISIT_GAP_SECONDS
from mmfa_core.recommender.live.tail import Tail
from mmfa_core.recommender.live.trends import faded_counts

ITEM, USER, STEP, VISIT = range(4)  # the columns of `Paths.log`
GUEST = -1  # in the column `USER`

_LEADERS = 300
_MINUTE, _YOUNG_VOTES = 60.0, 100.0
_FULL_COUNTS = np.array(constants.LIVE_HALF_LIVES) / np.log(2)  # of all items together, once the tail is long


class Paths(NamedTuple):
    """Each user's way through the items, and where on those ways each item lies."""

    slots: Integers  # (items,) int32: an item's row in the tables by slot; 0 if it has no vote
    starts: Integers  # (slots + 1,): of each item's votes in `places`
    places: Integers  # (votes,) int32: rows of `log`, the latest first
    log: Integers  # (votes, 4) int32: one user's votes after another's. Steps and visits are numbered throughout
    strengths: Floats  # (votes,) float32, by row of `log`
    times: Floats  # (votes,) likewise


class Activity(NamedTuple):
    """Tables by slot have a row for each item with a vote, after a first row of zeros."""

    paths: Paths
    rows: Integers  # (slots,) int32: each slot's item
    trends: Floats  # (slots, half-lives) float32: its votes, faded; see `faded_counts`
    freshness: Floats  # (slots,) float32: 1 for the item with the latest vote, and a half for one a minute older
    youth: Floats  # (slots,) float32: 1 if its first vote is the latest of all, and a half once 100 have followed
    shares: Floats  # (slots,) float32: its share of the recent votes, over the short and the long run together
    unfilled: float  # how far the shares would rest on votes from before the tail: 1 if it is empty
    leaders: Integers  # int32: the items with the largest shares, the largest first
    breaking: Integers  # int32: likewise at the two shortest half-lives
    untried: Mask  # (items,): those that had no feedback at the training, and have no vote
    latest_time: float  # NaN if there is no vote

    @classmethod
    def of(cls, tail: Tail, scale: RatingSummary, cold: Mask, earlier_votes: int = 0) -> Activity:
        """`earlier_votes` counts those of the training that the tail lacks."""
        limits = scale.disliked_below, scale.liked_from
        paths, rows, trends, remainders, voters, latest, ages = _laid_out(tail.counting(), len(cold), *limits)
        mixture = np.array(constants.TRENDING_MIXTURE)
        agreement = voters / (voters + np.float32(constants.TRENDING_VOTERS))  # one visitor makes no trend
        earlier = remainders * np.minimum(_FULL_COUNTS, earlier_votes) + 1e-9
        by_count = mixture / (trends.sum(axis=0) + earlier)
        shares = trends @ by_count.astype(np.float32) * agreement
        freshness = (_MINUTE / (_MINUTE + max(latest.max(), -1e18) - latest)).astype(np.float32)
        youth = np.float32(_YOUNG_VOTES) / (np.float32(_YOUNG_VOTES) + ages)
        leaders, breaking = (_strongest_rows(rows, values) for values in (shares, 4 * trends[:, 0] + trends[:, 1]))
        untried = cold.copy()
        untried[rows[1:]] = False
        unfilled = float(earlier @ by_count / mixture.sum())
        return cls(
            Paths(*paths),
            rows,
            trends,
            freshness,
            youth,
            shares,
            unfilled,
            leaders,
            breaking,
            untried,
            tail.latest_time,
        )

    @property
    def is_empty(self) -> bool:
        return len(self.rows) == 1


@kernel
def _strongest_rows(rows: Integers, values: Floats) -> Integers:
    slots = np.empty(_LEADERS, np.int32)
    return rows[slots[: strongest(values, slots)]]


@kernel
def _laid_out(
    votes: Array, items: int, disliked_below: float, liked_from: float
) -> tuple[tuple[Array, ...], Integers, Floats, Floats, Floats, Floats, Floats]:
    votes, strengths = _votes_in_favour(votes, items, disliked_below, liked_from)
    users, user_count = _numbered_users(votes)
    slots, rows, vote_slots = _numbered_items(votes, items)
    user_starts, item_starts = group_starts(users, user_count), group_starts(vote_slots, len(rows))
    # Someone who goes through hundreds of items says little of each, and may be no person at all.
    busyness = np.square(np.diff(user_starts).astype(np.float32) / np.float32(BUSY_VOTES))
    trust = np.float32(1) / (np.float32(1) + np.square(busyness))
    voters, latest = np.zeros(len(rows), np.float32), np.full(len(rows), -np.inf)
    first, clock = np.full(len(rows), -np.inf, np.float32), np.float32(0)
    says, trusted, times = np.empty_like(strengths), np.empty_like(strengths), np.empty(len(votes))
    for n, vote in enumerate(votes):
        slot, own_trust = np.uint32(vote_slots[n]), trust[np.uint32(users[n])]
        trusted[n], times[n] = own_trust * strengths[n], vote["time"]
        says[n] = own_trust if vote["user"] >= 0 else 0  # guests cannot be told apart, so they set no trend
        voters[slot] += says[n]
        clock += says[n]
        if says[n] > 0.5:
            first[slot] = clock if first[slot] < 0 else first[slot]
            latest[slot] = vote["time"]
    trends, remainders = faded_counts(times, users, vote_slots, says, strengths, len(rows))
    places, log, trusted, times = _paths(votes, trusted, users, user_starts, vote_slots, item_starts)
    return (slots, item_starts, places, log, trusted, times), rows, trends, remainders, voters, latest, clock - first


@kernel
def _votes_in_favour(votes: Array, items: int, disliked_below: float, liked_from: float) -> tuple[Array, Floats]:
    """Without the negative events, the low ratings and the unknown items; and what each of the others weighs."""
    kept, strengths, count = np.empty_like(votes), np.empty(len(votes), np.float32), 0
    for vote in votes:
        if vote["weight"] > 0 and not vote["rating"] < disliked_below and 0 <= vote["item"] < items:
            kept[count] = vote
            strengths[count] = NOT_LIKED_STRENGTH if vote["rating"] < liked_from else vote["weight"]
            count += 1
    return kept[:count], strengths[:count]


@kernel
def _numbered_users(votes: Array) -> tuple[Integers, int]:
    """Each vote's user, numbered from 0, and how many users there are."""
    table, users, count = empty_table(len(votes)), np.empty(len(votes), np.int32), 0
    numbers = np.empty(len(table), np.int32)
    for n, vote in enumerate(votes):
        place = place_of(table, vote["user"])
        if table[place] == EMPTY:
            table[place], numbers[place], count = vote["user"], count, count + 1
        users[n] = numbers[place]
    return users, count


@kernel
def _numbered_items(votes: Array, items: int) -> tuple[Integers, Integers, Integers]:
    """Each item's slot, each slot's item, and each vote's slot. Slots follow the rows, so that ties fall alike."""
    slots, rows, count = np.zeros(items, np.int32), np.zeros(len(votes) + 1, np.int32), 1
    for vote in votes:
        if not slots[vote["item"]]:
            slots[vote["item"]], rows[count], count = 1, vote["item"], count + 1
    rows[1:count].sort()
    for slot in range(1, count):
        slots[rows[slot]] = slot
    vote_slots = np.empty(len(votes), np.int32)
    for n, vote in enumerate(votes):
        vote_slots[n] = slots[vote["item"]]
    return slots, rows[:count], vote_slots


@kernel
def _paths(
    votes: Array, strengths: Floats, users: Integers, user_starts: Integers, slots: Integers, item_starts: Integers
) -> tuple[Integers, Integers, Floats, Floats]:
    """The last four tables of `Paths`. A visit is a named order, or else a run of votes with no long pause."""
    places, log = np.empty(len(votes), np.int32), np.empty((len(votes), 4), np.int32)
    by_place, times, orders = np.empty_like(strengths), np.empty(len(votes)), np.empty(len(votes), np.int32)
    next_of_user, last_of_item = user_starts[:-1].copy(), item_starts[1:].copy()
    for n, vote in enumerate(votes):
        place = next_of_user[users[n]]
        next_of_user[users[n]], last_of_item[slots[n]] = place + 1, last_of_item[slots[n]] - 1
        places[last_of_item[slots[n]]] = place
        by_place[place], times[place], orders[place] = strengths[n], vote["time"], vote["order"]
        log[place, ITEM], log[place, USER] = vote["item"], users[n] if vote["user"] >= 0 else GUEST
        log[place, STEP] = log[place, VISIT] = place
        if place > user_starts[users[n]]:
            pause = times[place] - times[place - 1]
            if not pause:
                log[place, STEP] = log[place - 1, STEP]
            if orders[place] == orders[place - 1] and (orders[place] or pause <= VISIT_GAP_SECONDS):
                log[place, VISIT] = log[place - 1, VISIT]
    return places, log, by_place, times

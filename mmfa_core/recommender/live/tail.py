"""The tail: the latest votes of the log, which are all that the live signals read.

A *vote* is a user's latest event with an item, so repeating an event adds nothing. The tail holds each user's latest
`VOTES_A_USER` votes, and of those the latest `TAIL_LENGTH` by their own times. Neither rule looks at the order in which
events arrive. So a worker that has followed the log for a month holds the same tail as one that has just started.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.hashing import empty_table, place_of
from mmfa_core.recommender.constants import TAIL_LENGTH, VOTES_A_USER
from mmfa_core.recommender.data.events import Events

# `user` is any number from 0 up that tells users apart. Each order of a guest has a negative number of its own.
VOTE = np.dtype([("time", "f8"), ("user", "i8"), ("item", "i4"), ("order", "i4"), ("weight", "f4"), ("rating", "f4")])

_CAPACITY = TAIL_LENGTH + TAIL_LENGTH // 8  # the spare votes move up when others are taken back
_MOST_PENDING = 10_000


def as_votes(
    *, users: Integers, items: Integers, times: Floats, weights: Floats, ratings: Floats, orders: Integers
) -> Array:
    """Events as `VOTE`s, but for those with no time. A negative user is a guest, who is known only by the order."""
    votes = np.empty(len(items), VOTE)
    votes["time"], votes["item"], votes["order"] = times, items, orders
    votes["user"], votes["weight"], votes["rating"] = np.where(users < 0, -1 - orders, users), weights, ratings
    counts = ~np.isnan(times) & (weights != 0)
    return votes if counts.all() else votes.compress(counts)


def votes_of(events: Events, users: Integers | None = None) -> Array:
    """`users` gives each user's number, which is by default their place in `events`."""
    columns = {name: getattr(events, name) for name in ("items", "times", "weights", "ratings", "orders")}
    return as_votes(users=events.users if users is None else users.repeat(events.lengths), **columns)


def _no_votes() -> Array:
    return np.empty(0, VOTE)


@dataclass(frozen=True)
class Tail:
    """It is never changed in place, so lists can read it while its successor is made."""

    votes: Array = field(default_factory=_no_votes)  # the oldest first; see `_is_later`
    floor: float = -math.inf  # votes of this time or earlier have been let go
    at_floor: int = 0  # how many of them had that very time
    pending: Array = field(default_factory=_no_votes)  # dated in the future; they join when their time has come

    @classmethod
    def read(cls, between: Callable[[float, float], Iterable[Array]], floors: Iterable[float], until: float) -> Tail:
        """From a long log, going back only as far as need be.

        `between(floor, ceiling)` gives the votes from one time up to, but without, the other. `floors` descend.
        """
        tail, ceiling = cls(), math.inf
        for floor in floors:
            for votes in between(floor, ceiling):
                tail = tail.update(votes, until)
            if tail.floor > -math.inf:
                break
            ceiling = floor
        return tail

    @classmethod
    def of(cls, events: Events, until: float = math.inf) -> Tail:
        """Of a log in memory. Its users are numbered by their places."""

        def between(floor: float, ceiling: float) -> list[Array]:
            return [votes_of(events.keep((events.times >= floor) & (events.times < ceiling)))]

        step = max(len(events.times) // 100_000, 1)
        return cls.read(between, falling_floors(events.times[::step], step), until)

    def update(self, votes: Array, until: float = math.inf) -> Tail:
        """With these votes too, which may come in any order. Those dated after `until` wait.

        It costs by the votes given and the tail's fixed length, whatever the size of the log or the catalogue.
        """
        votes = np.concatenate([self.pending, votes]) if len(self.pending) else votes
        times = votes["time"]
        pending, due = votes.compress(times > until), votes.compress((times > self.floor) & (times <= until))
        if len(pending) > _MOST_PENDING:
            pending = _in_order(pending)[:_MOST_PENDING].copy()
        if not len(due):
            return self if pending.tobytes() == self.pending.tobytes() else replace(self, pending=pending)
        merged, floor, at_floor = _merged(self.votes, _in_order(due))
        return Tail(merged, floor, at_floor, pending) if at_floor else replace(self, votes=merged, pending=pending)

    def without(self, users: Integers) -> Tail:
        """With all of these users' votes taken back."""
        votes, pending = (part.compress(~np.isin(part["user"], users)) for part in (self.votes, self.pending))
        return replace(self, votes=votes, pending=pending)

    def after(self, time: float) -> Tail:
        """With only the votes that are later."""
        return self if time == -math.inf else Tail(self.votes[np.searchsorted(self.votes["time"], time, "right") :])

    def renumbered(self, rows: Integers) -> Tail:
        """With each item's number looked up in `rows`, whose last entry serves for all beyond. -1 is no item."""
        votes = self.votes.view(np.uint8).copy().view(VOTE)  # NumPy would copy records field by field
        votes["item"] = rows.take(votes["item"], mode="clip")
        return Tail(votes, self.floor, self.at_floor)

    @property
    def is_short(self) -> bool:
        """Whether so much was taken back that votes which were let go are needed again."""
        return self.at_floor > 0 and len(self.votes) + self.at_floor <= TAIL_LENGTH

    @property
    def latest_time(self) -> float:
        return float(self.votes["time"][-1]) if len(self.votes) else math.nan

    @property
    def next_due(self) -> float:
        """The time of the earliest vote that waits."""
        return float(self.pending["time"].min()) if len(self.pending) else math.inf

    def counting(self) -> Array:
        """The votes without the spare ones. Those of one time stay or go together, since they have no order."""
        if len(self.votes) <= TAIL_LENGTH:
            return self.votes
        times = self.votes["time"]
        return self.votes[int(np.count_nonzero(times <= times[-TAIL_LENGTH - 1])) :]


def falling_floors(sampled_times: Floats, events_a_sample: float) -> Iterator[float]:
    """Times for `Tail.read`, from a sample of a log's times. Each has four times as many events after it."""
    times = np.sort(sampled_times[~np.isnan(sampled_times)])
    count = math.ceil(1.5 * _CAPACITY / events_a_sample)
    while count < len(times):
        yield float(times[-count])
        count *= 4
    yield -math.inf


def _in_order(votes: Array) -> Array:
    """By `_is_later`. Of two ratings that tie, the one that came last stays last, since it replaces the other."""
    precedence = _precedence(votes["weight"].copy(), votes["rating"].copy())
    return votes.take(np.lexsort((precedence, votes["item"], votes["order"], votes["user"], votes["time"])))


@kernel
def _precedence(weight: Any, rating: Any) -> Any:
    """Of a user's events with an item at one time, the vote is a negative one, or else a rating, or the weightiest."""
    return np.abs(weight) + 2e6 * (weight < 0) + 1e6 * ~np.isnan(rating)


@kernel
def _is_later(one: Any, other: Any) -> bool:
    if one["time"] != other["time"]:
        return bool(one["time"] > other["time"])
    ones = one["user"], one["order"], one["item"], _precedence(one["weight"], one["rating"])
    return ones > (other["user"], other["order"], other["item"], _precedence(other["weight"], other["rating"]))


@kernel
def _merged(old: Array, new: Array) -> tuple[Array, float, int]:
    """The two sorted runs as one tail, with the new floor and the number of votes at it, if any had to go.

    It walks from the latest back. Only the users of `new` can have lost a vote, so only theirs are checked.
    """
    users = empty_table(len(new))
    for vote in new:
        users[place_of(users, vote["user"])] = vote["user"]
    pairs = empty_table(len(new) + min(len(old), len(new) * VOTES_A_USER))
    votes_of_user = np.zeros(len(users), np.int32)
    merged = np.empty(min(len(old) + len(new), _CAPACITY), old.dtype)
    first, floor, at_floor = len(merged), -math.inf, 0
    old_left, new_left = len(old), len(new)
    while old_left or new_left:
        if not old_left or (new_left and not _is_later(old[old_left - 1], new[new_left - 1])):
            new_left, vote = new_left - 1, new[new_left - 1]
        else:
            old_left, vote = old_left - 1, old[old_left - 1]
        if vote["time"] < floor:
            break
        user = place_of(users, vote["user"])
        if users[user] == vote["user"]:
            pair = user << 32 | vote["item"]
            if votes_of_user[user] == VOTES_A_USER or pairs[place_of(pairs, pair)] == pair:
                continue
            pairs[place_of(pairs, pair)] = pair
            votes_of_user[user] += 1
        if first:
            first -= 1
            merged[first] = vote
        else:
            floor, at_floor = vote["time"], at_floor + 1
    while first < len(merged) and merged[first]["time"] == floor:
        first, at_floor = first + 1, at_floor + 1
    return merged[first:], floor, at_floor

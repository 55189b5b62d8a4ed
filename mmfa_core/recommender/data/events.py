"""The log of what users did, by item row number."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.kernels.compiled import for_each_span, kernel, parallel_map
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.kernels.sparse import group_order
from mmfa_core.modalities.feedback.histories import hash_users
from mmfa_core.ragged import Ragged, no_codes, picked
from mmfa_core.recommender.data.interactions import Interactions, sum_events

_USERS_A_TASK = 2048
_LONGEST_INSERTION = 200
_NO_TIME = -1e18
_TICK = 1e-3  # seconds between events that come with an order but no times
_COLUMNS = {  # each one's type, and its value where nothing is known
    "items": (np.int32, 0),
    "ratings": (np.float32, np.nan),
    "times": (np.float64, np.nan),
    "weights": (np.float32, 1),
    "values": (np.float32, np.nan),
    "types": (np.int32, 0),
    "orders": (np.int32, 0),
}


@dataclass(frozen=True)
class Events(Ragged):
    """Each user's events, the oldest first; those with no time come before all others. A rating is an event too."""

    items: Integers  # (events,) int32
    ratings: Floats  # (events,) float32, on the users' own scale; NaN for an event that is no rating
    times: Floats  # (events,) float64, seconds since 1970; NaN where unknown
    weights: Floats  # (events,) float32: of its type (see `event_weight`); 1 for a rating
    values: Floats  # (events,) float32: a quantity, plays or seconds; NaN where there is none
    types: Integers  # (events,) int32: see `type_code`
    orders: Integers  # (events,) int32: see `order_codes`
    attributes: Array  # (users,) of objects: each user's attributes as a mapping, or None

    BY_ENTRY = tuple(_COLUMNS)
    BY_USER = ("attributes",)

    @classmethod
    def of_entries(
        cls,
        users: Integers,
        items: Integers,
        user_count: int,
        *,
        attributes: Sequence[Mapping[str, Any] | None] | None = None,
        **columns: Array | None,
    ) -> Events:
        """From events in any order; `users` are numbers below `user_count`. Events of weight 0 are left out.

        `columns` are any of the other fields. A user's events of one time are put in the order of their items, and then
        keep the order that they came in.
        """
        starts, order = group_order(np.require(users, np.int32, "W"), user_count)
        given = {name: column for name, column in columns.items() if column is not None}
        given = filled_columns(np.require(items, np.int32, "W"), given)
        order = _sorted(starts, np.require(given["times"], np.float64, "W"), given["items"], order)
        in_order = parallel_map(lambda column: picked(column, order), given.values())
        by_user = np.full(user_count, None, object)
        if attributes is not None:
            by_user[:] = attributes
        events = cls(starts, **dict(zip(given, in_order, strict=True)), attributes=by_user)
        return events if events.weights.all() else events.keep(events.weights != 0)

    @classmethod
    def of_none(cls, attributes: Mapping[str, Any] | None = None) -> Events:
        """One user who has done nothing yet."""
        return cls.of_entries(np.zeros(0), np.zeros(0), 1, attributes=[attributes])

    def followed_by(self, items: Integers, *, now: float = 0.0, **columns: Array) -> Events:
        """This one user with more events, the oldest first. Those with no time follow the others, from `now` on."""
        more = filled_columns(items, columns)
        more["times"] = in_turn(more["times"], np.fmax.reduce(self.times, initial=now))
        added = self.of_entries(np.zeros(len(items)), more.pop("items"), 1, attributes=None, **more)
        return self.appended(added).in_order()

    def appended(self, more: Events) -> Events:
        """Each user's events, and then theirs in `more`, which must be no older."""
        order = np.argsort(np.append(self.users, more.users), kind="stable") if len(self) > 1 else slice(None)
        return self.joined([self, more]).select(self.starts + more.starts, order, slice(len(self)))

    def latest(self, counts: Integers | int) -> Events:
        """With no more than so many of each user's events."""
        lengths = np.minimum(self.lengths, counts)
        return self.take(np.arange(len(self)), lengths, self.starts[1:] - lengths)

    def later_repeats(self) -> Integers:
        """(events,): how many more events its user went on to have with the same item."""
        return _later_repeats(self.starts, self.items, zeros_to_borrow(self.items.max(initial=0) + 1, np.int32))

    def in_order(self) -> Events:
        """With each user's events sorted by time, and then by item."""
        order = _sorted(self.starts, self.times, self.items, np.arange(len(self.items), dtype=np.int32))
        return self.select(self.starts, order.astype(np.intp))  # or NumPy would convert it for each column

    def without_times(self) -> Events:
        return replace(self, times=np.full_like(self.times, np.nan)).in_order()

    def interactions(self) -> Interactions:
        places = zeros_to_borrow(self.items.max(initial=0) + 1, np.int32)
        columns = self.items, self.ratings, self.times, self.weights, self.values
        return Interactions(*sum_events(self.starts, *columns, places))

    def histories(self) -> Interactions:
        """What the factors are fitted to: the interactions without the dislikes."""
        return self.interactions().without_dislikes()

    def last_times(self) -> Floats:
        """(users,): NaN for a user with no timed event."""
        if not len(self.times):
            return np.full(len(self), np.nan)
        return np.where(self.lengths > 0, self.times[self.starts[1:] - 1], np.nan)

    def hash_fractions(self) -> Floats:
        """(users,), uniform on 0–1: a hash of each user's events."""
        return hash_users(self.starts, self.items, self.ratings, self.times)

    def in_hash_order(self) -> Events:
        """The users in an order that depends on their events alone."""
        return self.take(np.argsort(self.hash_fractions()))


def type_code(name: str | None) -> int:
    """A number for a type of event, whatever its case, which is the same in every process. 0 stands for no type."""
    return _code(name.strip().casefold()) if name else 0


def order_codes(ids: Iterable[str | None]) -> Integers:
    """Likewise for the ids of orders. They only have to tell apart orders that lie close together in the log."""
    return np.array([_code(text) if text else 0 for text in ids], np.int32)


def filled_columns(items: Integers, given: Mapping[str, Array]) -> dict[str, Array]:
    """All the columns of `Events`, from those that are known."""
    if unknown := given.keys() - _COLUMNS.keys():
        raise TypeError(f"events have no column {min(unknown)!r}")
    given, columns = {**given, "items": items}, {}
    for name, (dtype, default) in _COLUMNS.items():
        if name in given:
            columns[name] = np.asarray(given[name], dtype)
        else:
            columns[name] = no_codes(len(items)) if default == 0 else np.full(len(items), default, dtype)
    return columns


def in_turn(times: Floats, now: float) -> Floats:
    """With the unknown times filled in, so that they follow `now` and all the known ones, in their own order."""
    latest = np.fmax.reduce(times, initial=now)
    return np.where(np.isnan(times), latest + _TICK * np.arange(1, len(times) + 1), times)


def _code(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace")) >> 1 or 1


def _sorted(starts: Integers, times: Floats, items: Integers, order: Integers) -> Integers:
    """`order`, with each user's share of it in the order of (time, item), stably."""
    users = len(starts) - 1
    for_each_span(lambda span: _sort(starts[span.start : span.stop + 1], times, items, order), users, _USERS_A_TASK)
    return order


@kernel
def _later_repeats(starts: Integers, items: Integers, seen: Integers) -> Integers:
    repeats = np.empty(len(items), np.int32)
    for user in range(len(starts) - 1):
        for event in range(starts[user + 1] - 1, starts[user] - 1, -1):
            repeats[event] = seen[items[event]]
            seen[items[event]] += 1
        for event in range(starts[user], starts[user + 1]):
            seen[items[event]] = 0
    return repeats


@kernel
def _sort(starts: Integers, times: Floats, items: Integers, order: Integers) -> None:
    """A bucket sort by time, or by item where times are all alike, and then a sort of each bucket by insertion."""
    longest = np.max(starts[1:] - starts[:-1])
    when, what, came = np.empty(longest), np.empty(longest, np.int32), np.empty(longest, np.int32)
    ranked, buckets, ends = np.empty(longest, np.int32), np.empty(longest, np.int32), np.empty(longest + 1, np.int32)
    for user in range(len(starts) - 1):
        own, earliest, latest = order[starts[user] : starts[user + 1]], np.inf, -np.inf
        count = len(own)
        for n in range(count):
            came[n], what[n], when[n] = own[n], items[own[n]], _NO_TIME if np.isnan(times[own[n]]) else times[own[n]]
            earliest, latest = min(earliest, when[n]), max(latest, when[n])
        if count < 2:
            continue
        by_time, ends[: count + 1] = latest > earliest, 0
        step = (count - 1) / (latest - earliest if by_time else what[:count].max() + 1.0)
        for n in range(count):
            buckets[n] = step * (when[n] - earliest if by_time else what[n])
            ends[buckets[n] + 1] += 1
        if ends[: count + 1].max() > _LONGEST_INSERTION:
            by_item = np.argsort(what[:count], kind="mergesort")
            own[:] = came[by_item[np.argsort(when[by_item], kind="mergesort")]]
            continue
        ends[: count + 1] = np.cumsum(ends[: count + 1])
        for n in range(count):
            ranked[ends[buckets[n]]] = n
            ends[buckets[n]] += 1
        for n in range(count):
            entry, place = ranked[n], n
            while place and (when[entry], what[entry]) < (when[ranked[place - 1]], what[ranked[place - 1]]):
                ranked[place], place = ranked[place - 1], place - 1
            ranked[place] = entry
        for n in range(count):
            own[n] = came[ranked[n]]

"""The log of what users did, by item row number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.kernels.compiled import for_each_span, kernel, parallel_map
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.kernels.sparse import group_order
from mmfa_core.modalities.feedback.histories import hash_users
from mmfa_core.ragged import Ragged
from mmfa_core.recommender.data.interactions import Interactions, sum_events

_USERS_A_TASK = 2048
_LONGEST_INSERTION = 200
_NO_TIME = -1e18
_TICK = 1e-3  # seconds between events that come with an order but no times


@dataclass(frozen=True)
class Events(Ragged):
    """Each user's events, the oldest first; those with no time come before all others. A rating is an event too."""

    items: Integers  # (events,) int32
    ratings: Floats  # (events,) float32, on the users' own scale; NaN for an event that is no rating
    times: Floats  # (events,) float64, seconds since 1970; NaN where unknown
    weights: Floats  # (events,) float32: of its type (see `event_weight`); 1 for a rating
    values: Floats  # (events,) float32: a quantity, plays or seconds; NaN where there is none
    attributes: Array  # (users,) of objects: each user's attributes as a mapping, or None

    BY_ENTRY = ("items", "ratings", "times", "weights", "values")
    BY_USER = ("attributes",)

    @classmethod
    def of_entries(
        cls,
        users: Integers,
        items: Integers,
        user_count: int,
        *,
        ratings: Floats | None = None,
        times: Floats | None = None,
        weights: Floats | None = None,
        values: Floats | None = None,
        attributes: Sequence[Mapping[str, Any] | None] | None = None,
    ) -> Events:
        """From events in any order; `users` are numbers below `user_count`. Events of weight 0 are left out.

        A user's events of one time are put in the order of their items, and then keep the order that they came in.
        """
        starts, order = group_order(np.require(users, np.int32, "W"), user_count)
        items = np.require(items, np.int32, "W")
        times = np.full(len(items), np.nan) if times is None else np.require(times, np.float64, "W")
        order = _sorted(starts, times, items, order)
        columns: Iterator[Any] = parallel_map(
            lambda given: given if given is None else np.take(given, order), (items, ratings, times, weights, values)
        )
        items, ratings, times, weights, values = columns
        events = replace(cls._unsorted(items, user_count, ratings, times, weights, values, attributes), starts=starts)
        return events if events.weights.all() else events.keep(events.weights != 0)

    @classmethod
    def of_none(cls, attributes: Mapping[str, Any] | None = None) -> Events:
        """One user who has done nothing yet."""
        return cls.of_entries(np.zeros(0), np.zeros(0), 1, attributes=[attributes])

    def followed_by(
        self,
        items: Integers,
        *,
        ratings: Floats | None = None,
        times: Floats | None = None,
        weights: Floats | None = None,
        values: Floats | None = None,
        now: float = 0.0,
    ) -> Events:
        """This one user with more events, the oldest first. Those with no time follow the others, from `now` on."""
        more = self._unsorted(items, 1, ratings, times, weights, values, None)
        latest = np.fmax.reduce(np.concatenate([self.times, more.times]), initial=now)
        filled = np.where(np.isnan(more.times), latest + _TICK * np.arange(1, len(more.times) + 1), more.times)
        more = replace(more, times=filled)
        columns = {name: np.append(getattr(self, name), getattr(more, name)) for name in self.BY_ENTRY}
        items = columns.pop("items")
        return self.of_entries(np.zeros(len(items)), items, 1, attributes=list(self.attributes), **columns)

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

    @classmethod
    def _unsorted(
        cls,
        items: Integers,
        user_count: int,
        ratings: Floats | None,
        times: Floats | None,
        weights: Floats | None,
        values: Floats | None,
        attributes: Sequence[Mapping[str, Any] | None] | None,
    ) -> Events:
        def column(given: Floats | None, default: float, dtype: type) -> Floats:
            return np.full(len(items), default, dtype) if given is None else np.asarray(given, dtype)

        by_user = np.full(user_count, None, object)
        if attributes is not None:
            by_user[:] = attributes
        return cls(
            np.zeros(user_count + 1, np.int64),
            np.asarray(items, np.int32),
            column(ratings, np.nan, np.float32),
            column(times, np.nan, np.float64),
            column(weights, 1, np.float32),
            column(values, np.nan, np.float32),
            by_user,
        )


def _sorted(starts: Integers, times: Floats, items: Integers, order: Integers) -> Integers:
    """`order`, with each user's share of it in the order of (time, item), stably."""
    users = len(starts) - 1
    for_each_span(lambda span: _sort(starts[span.start : span.stop + 1], times, items, order), users, _USERS_A_TASK)
    return order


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

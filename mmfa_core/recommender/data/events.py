"""The log of what users did, by item row number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.kernels.compiled import for_each_span, kernel
from mmfa_core.kernels.sparse import group_order
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.ragged import Ragged

_USERS_A_TASK = 2048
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
        given = cls._unsorted(items, user_count, ratings, times, weights, values, attributes)
        starts, order = group_order(np.asarray(users, np.int32), user_count)
        for_each_span(
            lambda span: _sort(starts[span.start : span.stop + 1], given.times, given.items, order),
            user_count,
            _USERS_A_TASK,
        )
        events = given.select(starts, order)
        return events if events.weights.all() else events.keep(events.weights != 0)

    @classmethod
    def of_histories(cls, histories: Histories) -> Events:
        """Ratings and plain interactions with no times."""
        return cls.of_entries(histories.users, histories.items, len(histories), ratings=histories.ratings)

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

    def histories(self) -> Histories:
        """Each pair of a user and an item once, with its latest rating."""
        starts, entries = _latest_of_each_pair(self.starts, self.items, self.ratings, self.items.max(initial=0) + 1)
        return Histories(starts, self.items[entries], self.ratings[entries])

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
            return np.full(len(items), default, dtype) if given is None else np.array(given, dtype)

        by_user = np.full(user_count, None, object)
        if attributes is not None:
            by_user[:] = attributes
        return cls(
            np.zeros(user_count + 1, np.int64),
            np.array(items, np.int32),
            column(ratings, np.nan, np.float32),
            column(times, np.nan, np.float64),
            column(weights, 1, np.float32),
            column(values, np.nan, np.float32),
            by_user,
        )


@kernel
def _sort(starts: Integers, times: Floats, items: Integers, order: Integers) -> None:
    """Put each user's share of `order` in the order of (time, item), stably."""
    for user in range(len(starts) - 1):
        own = order[starts[user] : starts[user + 1]]
        own[:] = own[np.argsort(items[own], kind="mergesort")]
        when = times[own]
        own[:] = own[np.argsort(np.where(np.isnan(when), -np.inf, when), kind="mergesort")]


@kernel
def _latest_of_each_pair(starts: Integers, items: Integers, ratings: Floats, count: int) -> tuple[Integers, Integers]:
    new_starts, entries, place, filled = starts.copy(), np.empty(len(items), np.int64), np.full(count, -1), 0
    for user in range(len(starts) - 1):
        new_starts[user] = filled
        for event in range(starts[user], starts[user + 1]):
            if place[items[event]] < new_starts[user]:
                place[items[event]], entries[filled] = filled, event
                filled += 1
            elif not np.isnan(ratings[event]):
                entries[place[items[event]]] = event
    new_starts[-1] = filled
    return new_starts, entries[:filled]

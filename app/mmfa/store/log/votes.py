"""Reading ratings and events as votes, which is how the live signals take them. Users and items are their keys."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from mmfa.store.dialects import dialect_of
from mmfa.store.log.event_types import chosen_weights
from mmfa.store.tables import GUEST, event_types, events, ratings, users
from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.reading.event_types import event_weight
from mmfa_core.recommender import Events, Tail, as_votes, falling_floors, named_orders, order_codes

_ROWS_A_BATCH = 50_000
_ROWS_A_SAMPLE = 61  # a prime, so that no pattern in the keys falls in step with it
_EVENTS = sa.select(*events.c["user_key", "item_key", "timestamp", "type_key", "order_id"])
_RATINGS = sa.select(*ratings.c["user_key", "item_key", "timestamp", "rating"])


class VoteReader:
    """Within one transaction."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection, chosen = connection, chosen_weights(connection)
        names = dict(connection.execute(sa.select(event_types.c.key, event_types.c.name)).all())
        self._weights = np.ones(max(names, default=0) + 1, np.float32)
        self._weights[list(names)] = [event_weight(name or None, chosen) for name in names.values()]

    def tail(self, until: float) -> Tail:
        """From the whole log. No index orders it by time, so it takes a scan to choose a floor and one to read."""

        def between(floor: float, ceiling: float) -> Iterator[Array]:
            yield from self._events(*_within(events.c.timestamp, floor, ceiling))
            yield from self._ratings(*_within(ratings.c.timestamp, floor, ceiling))

        return Tail.read(between, falling_floors(self._sampled_times(), _ROWS_A_SAMPLE), until)

    def added_since(self, revision: int) -> Iterator[Array]:
        """The events that were stored after a revision."""
        yield from self._events(events.c.user_key.in_(_changed_users(revision)), events.c.revision > revision)
        yield from self._events(events.c.user_key == GUEST, events.c.revision > revision)

    def raters_since(self, revision: int) -> list[int]:
        """The users who have rated since a revision. A rating may replace another, so these are read again whole."""
        is_new = ratings.c.user_key.in_(_changed_users(revision)), ratings.c.revision > revision
        return list(self._connection.scalars(sa.select(ratings.c.user_key).where(*is_new).distinct()))

    def of_users(self, keys: Sequence[int], floor: float) -> Iterator[Array]:
        """All their votes from a time on."""
        among = dialect_of(self._connection).among
        yield from self._events(among(events.c.user_key, list(keys)), *_within(events.c.timestamp, floor))
        yield from self._ratings(among(ratings.c.user_key, list(keys)), *_within(ratings.c.timestamp, floor))

    def orders(self, rows: Integers) -> Events:
        """Every line that names an order, for a fit. `rows` comes from `rows_by_key`."""
        batches = [self._event_columns(batch) for batch in self._batches(_EVENTS.where(events.c.order_id.is_not(None)))]
        if not batches:
            return Events.of_none()
        lines = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        lines["items"] = rows.take(lines["items"], mode="clip")
        return named_orders(**{name: column[lines["items"] >= 0] for name, column in lines.items()})

    def _events(self, *conditions: sa.ColumnElement[bool]) -> Iterator[Array]:
        for batch in self._batches(_EVENTS.where(*conditions)):
            yield as_votes(**self._event_columns(batch), ratings=np.full(len(batch), np.nan))

    def _ratings(self, *conditions: sa.ColumnElement[bool]) -> Iterator[Array]:
        for batch in self._batches(_RATINGS.where(*conditions)):
            raters, items, times, stars = (np.array(column, float) for column in zip(*batch, strict=True))
            ones, zeros = np.ones(len(batch)), np.zeros(len(batch), np.int32)
            yield as_votes(users=raters, items=items, times=times, weights=ones, ratings=stars, orders=zeros)

    def _event_columns(self, batch: Sequence[Any]) -> dict[str, Array]:
        senders, items, times, types, orders = zip(*batch, strict=True)
        keys = np.array(senders)
        return {
            "users": np.where(keys == GUEST, -1, keys),
            "items": np.array(items),
            "times": np.array(times, float),
            "weights": self._weights.take(types),
            "orders": order_codes(orders),
        }

    def _batches(self, query: sa.Select[Any]) -> Iterator[Sequence[Any]]:
        return self._connection.execute(query.execution_options(yield_per=_ROWS_A_BATCH)).partitions()

    def _sampled_times(self) -> Floats:
        numbers = {events: events.c.revision + events.c.place, ratings: ratings.c.item_key}
        samples = (
            sa.select(table.c.timestamp).where((table.c.user_key + number) % _ROWS_A_SAMPLE == 0)
            for table, number in numbers.items()
        )
        return np.concatenate([np.array(self._connection.scalars(query).all(), float) for query in samples])


def _changed_users(revision: int) -> sa.Select[Any]:
    return sa.select(users.c.key).where(users.c.revision > revision)


def _within(times: sa.Column[Any], floor: float, ceiling: float = np.inf) -> list[sa.ColumnElement[bool]]:
    """As floats, so that PostgreSQL does not round them to the whole seconds of a rating's time."""
    seconds = sa.cast(times, sa.Double)
    limits = [seconds >= floor] * (floor > -np.inf) + [seconds < ceiling] * (ceiling < np.inf)
    return limits or [times.is_not(None)]

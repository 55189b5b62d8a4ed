"""Deleting feedback, and keeping all that is derived from it true."""

from __future__ import annotations

from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from mmfa.errors import NotFoundError
from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.log.event_types import add_counts
from mmfa.store.log.retractions import retract
from mmfa.store.tables import event_types, events, items, packed_histories, ratings, users

Condition = sa.ColumnElement[bool]

_TALLIES = pl.Schema({"user_key": pl.Int64, "type_key": pl.Int64, "count": pl.Int64})


class Selection(NamedTuple):
    """Events by their type and time. One without a time is in no period.

    A plain interaction is stored with the ratings, but is an event of no type. A rating is never selected.
    """

    types: tuple[str, ...] = ()  # by default, all
    after: float | None = None  # inclusive, in seconds since 1970
    before: float | None = None  # exclusive

    def of_events(self) -> Condition:
        type_keys = sa.select(event_types.c.key).where(event_types.c.name.in_(self.types))
        return sa.and_(events.c.type_key.in_(type_keys) if self.types else sa.true(), *self._period(events))

    def of_interactions(self) -> Condition:
        return sa.false() if self.types else sa.and_(ratings.c.rating.is_(None), *self._period(ratings))

    def _period(self, table: sa.Table) -> list[Condition]:
        time = sa.type_coerce(table.c.timestamp, sa.Double)  # a rating's is whole, but a bound need not be
        return [
            *([] if self.after is None else [time >= self.after]),
            *([] if self.before is None else [time < self.before]),
        ]


def count_selected(connection: sa.Connection, selection: Selection) -> int:
    counts = (sa.select(sa.func.count()).select_from(table) for table in (events, ratings))
    conditions = selection.of_events(), selection.of_interactions()
    return sum(connection.execute(query.where(own)).scalar_one() for query, own in zip(counts, conditions, strict=True))


def delete_selected(change: Change, selection: Selection) -> int:
    return delete_events(change, selection.of_events()) + delete_ratings(change, selection.of_interactions())


def delete_event(change: Change, event_id: str) -> None:
    if not delete_events(change, events.c.id == event_id):
        raise NotFoundError(f"id: there is no event {event_id!r}")


def delete_user_feedback(change: Change, user_key: int) -> None:
    delete_events(change, events.c.user_key == user_key)
    delete_ratings(change, ratings.c.user_key == user_key)


def delete_item_feedback(change: Change, item_key: int) -> None:
    delete_events(change, events.c.item_key == item_key)
    delete_ratings(change, ratings.c.item_key == item_key)


def delete_events(change: Change, *conditions: Condition) -> int:
    """Delete the events that meet all the conditions, and count them."""
    by_user_and_type = events.c.user_key, events.c.type_key
    query = sa.select(*by_user_and_type, sa.func.count()).where(*conditions).group_by(*by_user_and_type)
    tallies = pl.concat(bulk.frames_of(change.connection, query, _TALLIES))
    if tallies.is_empty():
        return 0
    add_counts(change, dict(tallies.group_by("type_key").agg(-pl.col("count").sum()).iter_rows()))
    deleted = change.connection.execute(events.delete().where(*conditions)).rowcount
    mark_rewritten(change, tallies["user_key"].unique())
    return deleted


def delete_ratings(change: Change, *conditions: Condition) -> int:
    """Delete the ratings and plain interactions that meet all the conditions, and count them."""
    execute = change.connection.execute
    raters = execute(sa.select(ratings.c.user_key).where(*conditions).distinct()).scalars().all()
    if not raters:
        return 0
    rated = sa.select(ratings.c.item_key).where(*conditions)
    execute(items.update().where(items.c.key.in_(rated)).values(rated_revision=change.revision))
    deleted = execute(ratings.delete().where(*conditions)).rowcount
    mark_rewritten(change, pl.Series(raters))
    return deleted


def mark_rewritten(change: Change, user_keys: pl.Series) -> None:
    """These users' past feedback has changed: tell the workers, and drop the packed copies that still hold it."""
    bulk.stamp(change, users, user_keys)
    for share in bulk.among(change.connection, packed_histories.c.user_key, user_keys):
        change.connection.execute(packed_histories.delete().where(share))
    retract(change, user_keys.to_list())

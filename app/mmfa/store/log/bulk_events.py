"""Importing and exporting many events."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.log.event_types import UNTYPED, add_counts, type_keys
from mmfa.store.tables import event_types, events, items, users
from mmfa_core.times.epoch import from_seconds, to_seconds

_DETAILS = {"event": pl.String(), "value": pl.Float64(), "timestamp": pl.Float64()}
_STORED = pl.Schema({"user_key": pl.Int64(), "item_key": pl.Int64(), **_DETAILS})
_EXPORTED = pl.Schema({"user": pl.String(), "item": pl.String(), **_DETAILS})
_ALIKE = ("user", "item", *_DETAILS)
_TYPE = sa.func.nullif(event_types.c.name, UNTYPED)


def with_occurrences(rows: pl.DataFrame) -> pl.DataFrame:
    """Number the events that are alike in all respects from 0. Such repeats are true ones, and each is kept."""
    rows = rows.sort(*_ALIKE, "place")
    is_first = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in _ALIKE)
    row = pl.int_range(pl.len())
    return rows.with_columns(occurrence=row - pl.when(is_first).then(row).forward_fill())


def including(rows: pl.DataFrame, interactions: pl.DataFrame) -> pl.DataFrame:
    """The events, with each of the plain interactions among them as an event of no type."""
    if interactions.is_empty():
        return rows
    more = interactions.with_columns(pl.from_epoch("timestamp", "s"), occurrence=pl.lit(0, pl.Int64))
    both = pl.concat([rows, more.match_to_schema(rows.schema, missing_columns="insert", extra_columns="ignore")])
    return both.unique([*_ALIKE, "occurrence"], keep="first")


def not_yet_stored(connection: sa.Connection, rows: pl.DataFrame, last_user: int) -> pl.DataFrame:
    """Of an event that comes three times and is stored once, two remain. Keys after `last_user` have none yet."""
    known = rows["user_key"].filter(rows["user_key"] <= last_user).unique().sort()
    if known.is_empty():
        return rows
    query = sa.select(events.c.user_key, events.c.item_key, _TYPE, events.c.value, events.c.timestamp)
    query = query.join_from(events, event_types, event_types.c.key == events.c.type_key)
    if not rows["timestamp"].has_nulls():  # a day's file need not read its users' whole histories
        seconds = rows["timestamp"].dt.epoch("s").to_numpy()
        query = query.where(events.c.timestamp.between(int(seconds.min()) - 1, int(seconds.max()) + 1))
    shares = bulk.among(connection, events.c.user_key, known)
    stored = pl.concat(frame for share in shares for frame in bulk.frames_of(connection, query.where(share), _STORED))
    counts = stored.with_columns(from_seconds(stored["timestamp"])).group_by(_STORED.names()).len("stored")
    joined = rows.join(counts, on=_STORED.names(), how="left", nulls_equal=True)
    return joined.filter(pl.col("occurrence") >= pl.col("stored").fill_null(0)).drop("stored")


def write_events(writer: bulk.FeedbackWriter, rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the rows as the table has them."""
    keys = {name or UNTYPED: key for name, key in type_keys(writer.change, rows["event"].unique()).items()}
    type_key = pl.col("event").fill_null(UNTYPED).replace_strict(keys, return_dtype=pl.Int64)
    rows = rows.with_columns(to_seconds(rows["timestamp"]), type_key=type_key).sort("user_key", "place")
    writer.insert(rows := rows.select("user_key", "place", "item_key", "type_key", "value", "timestamp"))
    add_counts(writer.change, dict(rows["type_key"].value_counts().iter_rows()))
    return rows


def all_events(connection: sa.Connection) -> Iterator[pl.DataFrame]:
    """User by user, in the order in which they were stored."""
    query = (
        sa.select(users.c.id, items.c.id, _TYPE, events.c.value, events.c.timestamp)
        .join_from(events, users, users.c.key == events.c.user_key)
        .join(items, items.c.key == events.c.item_key)
        .join(event_types, event_types.c.key == events.c.type_key)
        .order_by(*events.primary_key)
    )
    return bulk.frames_of(connection, query, _EXPORTED)

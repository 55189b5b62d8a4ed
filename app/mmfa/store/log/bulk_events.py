"""Importing and exporting many events."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.dialects import dialect_of
from mmfa.store.log.deletion import mark_rewritten
from mmfa.store.log.event_matching import ALIKE
from mmfa.store.log.event_types import TYPE_NAME, UNTYPED, add_counts, type_keys
from mmfa.store.tables import event_types, events, items, users
from mmfa_core.times.epoch import to_seconds

# What an event may say beyond who did what and when, and the columns of the table that hold it.
DETAILS = pl.Schema({"order": pl.String(), "revenue": pl.Float64(), "id": pl.String(), "list": pl.String()})
_DETAIL_COLUMNS = {"order": "order_id", "revenue": "revenue", "id": "id", "list": "list_id"}
_EXPORTED = pl.Schema(
    {"user": pl.String(), "item": pl.String(), "event": pl.String(), "value": pl.Float64(), "timestamp": pl.Float64()}
    | DETAILS
)
_COMPLETE = """UPDATE events SET order_id = ?, revenue = ?, completed_revision = ?
    WHERE user_key = ? AND revision = ? AND place = ?"""


def including(rows: pl.DataFrame, interactions: pl.DataFrame) -> pl.DataFrame:
    """The events, with each of the plain interactions among them as an event of no type."""
    if interactions.is_empty():
        return rows
    more = interactions.with_columns(pl.from_epoch("timestamp", "s"))
    more = more.match_to_schema(rows.schema, missing_columns="insert", extra_columns="ignore")
    return pl.concat([rows, more.join(rows, on=ALIKE, how="anti", nulls_equal=True)])


def write_events(writer: bulk.FeedbackWriter, rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the rows as the table has them."""
    keys = {name or UNTYPED: key for name, key in type_keys(writer.change, rows["event"].unique()).items()}
    type_key = pl.col("event").fill_null(UNTYPED).replace_strict(keys, return_dtype=pl.Int64)
    rows = rows.with_columns(to_seconds(rows["timestamp"]), type_key=type_key).sort("user_key", "place")
    details = {column: name for name, column in _DETAIL_COLUMNS.items() if rows[name].is_not_null().any()}
    writer.insert(rows := rows.select("user_key", "place", "item_key", "type_key", "value", "timestamp", **details))
    add_counts(writer.change, dict(rows["type_key"].value_counts().iter_rows()))
    return rows


def complete_events(change: Change, rows: pl.DataFrame) -> None:
    """Give stored events the order and revenue of the rows that `match_stored` paired with them."""
    if rows.is_empty():
        return
    identity = "user_key", "stored_revision", "stored_place"
    for batch in rows.sort(identity).iter_slices(bulk.BATCH_ROWS):
        parameters = batch.select("order", "revenue", pl.lit(change.revision), *identity).rows()
        dialect_of(change.connection).execute_many(change.connection, _COMPLETE, parameters)
    mark_rewritten(change, rows["user_key"].unique())


def all_events(connection: sa.Connection) -> Iterator[pl.DataFrame]:
    """User by user, in the order in which they were stored. The lines of guests' orders come first, with no user."""
    query = (
        sa.select(users.c.id, items.c.id, TYPE_NAME, *events.c["value", "timestamp", *_DETAIL_COLUMNS.values()])
        .outerjoin_from(events, users, users.c.key == events.c.user_key)
        .join(items, items.c.key == events.c.item_key)
        .join(event_types, event_types.c.key == events.c.type_key)
        .order_by(*events.primary_key)
    )
    return bulk.frames_of(connection, query, _EXPORTED)

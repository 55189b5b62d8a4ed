"""Telling which events of a file are stored already, so that importing twice changes nothing.

An event with an id is stored if that id is. The others are *alike* if they have the same user, item, type, value and
time. Repeats are true events, so each stored one answers for one row: of three that are alike and stored once, two are
new. Two different orders keep events apart, but an event without an order may be the same as one with.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.log.event_types import TYPE_NAME
from mmfa.store.tables import event_types, events
from mmfa_core.times.epoch import from_seconds

ALIKE = ("user", "item", "event", "value", "timestamp")
_ALIKE_BY_KEY = ("user_key", "item_key", "event", "value", "timestamp")
_STORED = pl.Schema(
    {"user_key": pl.Int64(), "item_key": pl.Int64(), "event": pl.String(), "value": pl.Float64()}
    | {"timestamp": pl.Float64(), "order": pl.String(), "id": pl.String(), "stored_revenue": pl.Float64()}
    | {"stored_revision": pl.Int64(), "stored_place": pl.Int64()}
)
_IDS = pl.Schema({"id": pl.String()})


class Matched(NamedTuple):
    """A file's events that are not stored as they are."""

    new: pl.DataFrame
    completing: pl.DataFrame  # they bring an order or revenue to the event at `stored_revision` and `stored_place`


def match_stored(connection: sa.Connection, rows: pl.DataFrame, last_user: int) -> Matched:
    """`rows` hold all of a file's events that are alike. Users with a key after `last_user` have nothing stored."""
    has_id = rows["id"].is_not_null()
    identified, rows = rows.filter(has_id).unique("id", keep="first", maintain_order=True), rows.filter(~has_id)
    stored = stored_near(connection, rows, last_user).join(identified, on="id", how="anti").drop("id")
    new_by_id = identified.join(_stored_ids(connection, identified["id"]), on="id", how="anti")
    if stored.is_empty():
        return Matched(pl.concat([new_by_id, rows]), rows.clear())

    lacks_order = pl.col("order").is_null()
    same_order, rows, stored = _pair_off(rows.sort("place"), stored, (*_ALIKE_BY_KEY, "order"))
    # From here on, rows and stored events that are alike never both lack an order.
    gaining_order, rows, _ = _pair_off(rows, stored.filter(lacks_order), _ALIKE_BY_KEY)
    _, new_without_order, _ = _pair_off(rows.filter(lacks_order), stored, _ALIKE_BY_KEY)
    gaining_revenue = same_order.filter(lacks_order, pl.col("revenue").is_not_null())
    return Matched(
        new=pl.concat([new_by_id, rows.filter(~lacks_order), new_without_order]),
        completing=pl.concat([gaining_order, gaining_revenue]).filter(pl.col("stored_revenue").is_null()),
    )


def stored_near(connection: sa.Connection, rows: pl.DataFrame, last_user: int, margin_seconds: int = 1) -> pl.DataFrame:
    """The stored events of the rows' users, from the rows' period: a day's file need not read whole histories."""
    known = rows["user_key"].filter(rows["user_key"] <= last_user).unique().sort()
    columns = events.c["value", "timestamp", "order_id", "id", "revenue", "revision", "place"]
    query = sa.select(events.c.user_key, events.c.item_key, TYPE_NAME, *columns)
    query = query.join_from(events, event_types, event_types.c.key == events.c.type_key)
    if len(known) and not rows["timestamp"].has_nulls():
        seconds = rows["timestamp"].dt.epoch("s").to_numpy()
        first, last = int(seconds.min()) - margin_seconds, int(seconds.max()) + margin_seconds
        query = query.where(events.c.timestamp.between(first, last))
    stored = bulk.frame_among(connection, query, _STORED, events.c.user_key, known)
    return stored.with_columns(from_seconds(stored["timestamp"]))


def _stored_ids(connection: sa.Connection, ids: pl.Series) -> pl.DataFrame:
    return bulk.frame_among(connection, sa.select(events.c.id).where(events.c.id.is_not(None)), _IDS, events.c.id, ids)


def _pair_off(
    rows: pl.DataFrame, stored: pl.DataFrame, on: Sequence[str]
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Match rows to stored events one to one. Returns the pairs, the other rows, and the other stored events."""
    numbered_rows, numbered_stored = (_with_occurrences(frame, on) for frame in (rows, stored))
    identity = "user_key", "stored_revision", "stored_place"
    partners = numbered_stored.select(*on, "occurrence", "^stored_.*$")
    joined = numbered_rows.join(partners, on=[*on, "occurrence"], how="left", nulls_equal=True, maintain_order="left")
    is_paired = joined["stored_place"].is_not_null()
    pairs = joined.filter(is_paired)
    return pairs, joined.filter(~is_paired).select(rows.columns), stored.join(pairs, on=identity, how="anti")


def _with_occurrences(rows: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    """Number from 0 the rows that agree in these columns. Sorting is quicker than a window over so many groups."""
    is_first = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in on)
    row = pl.int_range(pl.len())
    return rows.sort(on, maintain_order=True).with_columns(occurrence=row - pl.when(is_first).then(row).forward_fill())

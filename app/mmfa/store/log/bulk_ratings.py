"""Importing and exporting many ratings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.dialects import dialect_of
from mmfa.store.imports.journal import record_ratings
from mmfa.store.tables import items, ratings, users

_BATCH_ROWS = 100_000
_OUTCOME = pl.Enum(["added", "replaced", "unchanged", "outdated"])
_STORED = pl.Schema(
    {"pair": pl.Int64, "stored_rating": pl.Float64, "stored_timestamp": pl.Int64, "stored_revision": pl.Int64}
)
_EXPORTED = pl.Schema({"user": pl.String, "item": pl.String, "rating": pl.Float64, "timestamp": pl.Int64})

# Many pairs of keys travel as one array of 64-bit numbers, which both databases can join against.
_PAIR = pl.col("user_key") * 2**32 + pl.col("item_key")
_IS_PAIR = "user_key = value >> 32 AND item_key = value & 4294967295"
_SELECT_PAIRS = f"SELECT value, rating, timestamp, revision FROM {{}} AS given CROSS JOIN ratings WHERE {_IS_PAIR}"
_DELETE_PAIRS = (
    "DELETE FROM ratings WHERE (user_key, item_key) IN (SELECT value >> 32, value & 4294967295 FROM {} AS given)"
)


def compare(connection: sa.Connection, part: pl.DataFrame, last_user: int) -> pl.DataFrame:
    """The part with each rating's `outcome`. Only users with a key up to `last_user` have ratings to look up."""
    part = part.with_columns(pair=_PAIR)
    pairs = part.filter(pl.col("user_key") <= last_user)["pair"].drop_nulls()
    found = [bulk.frame_of(cursor.fetchall(), _STORED) for cursor in _for_pairs(connection, _SELECT_PAIRS, pairs)]
    rating, timestamp, stored_rating, stored_timestamp = map(pl.col, ["rating", "timestamp", *_STORED.names()[1:3]])
    outcome = (
        pl.when(pl.col("is_stored").is_null())
        .then(pl.lit("added"))
        .when(rating.eq_missing(stored_rating), timestamp.is_null() | timestamp.eq_missing(stored_timestamp))
        .then(pl.lit("unchanged"))
        .when(rating.is_not_null(), stored_rating.is_null())
        .then(pl.lit("replaced"))
        .when((timestamp < stored_timestamp) | (rating.is_null() & stored_rating.is_not_null()))
        .then(pl.lit("outdated"))
        .otherwise(pl.lit("replaced"))
    )
    stored = pl.concat([_STORED.to_frame(), *found]).with_columns(is_stored=True)
    return part.join(stored, on="pair", how="left", maintain_order="left").with_columns(outcome=outcome.cast(_OUTCOME))


def superseded_interactions(compared: pl.DataFrame) -> pl.DataFrame:
    """The plain interactions, incoming or stored, that lost their pair to a row of another time."""
    timestamp, stored = pl.col("timestamp"), pl.col("stored_timestamp")
    differing = compared.filter(timestamp.ne_missing(stored))
    incoming = differing.filter(pl.col("rating").is_null(), outcome="outdated")
    displaced = differing.filter(pl.col("stored_rating").is_null(), outcome="replaced").with_columns(timestamp=stored)
    return pl.concat([incoming, displaced]).drop_nulls("timestamp")


def write_ratings(writer: bulk.FeedbackWriter, compared: pl.DataFrame) -> None:
    compared = compared.sort("pair")
    replaced = compared.filter(outcome="replaced")
    stored = {name: f"stored_{name}" for name in ("rating", "timestamp", "revision")}
    record_ratings(writer.change, replaced.select("user_key", "item_key", **stored))
    _for_pairs(writer.change.connection, _DELETE_PAIRS, replaced["pair"])
    writer.insert(compared.select("user_key", "item_key", "rating", "timestamp"))
    bulk.stamp(writer.change, items, compared["item_key"].unique().sort())


def all_ratings(connection: sa.Connection) -> Iterator[pl.DataFrame]:
    query = (
        sa.select(users.c.id, items.c.id, ratings.c.rating, ratings.c.timestamp)
        .join_from(ratings, users, users.c.key == ratings.c.user_key)
        .join(items, items.c.key == ratings.c.item_key)
        .order_by(ratings.c.user_key, ratings.c.item_key)
    )
    return bulk.frames_of(connection, query, _EXPORTED)


def _for_pairs(connection: sa.Connection, statement: str, pairs: pl.Series) -> list[Any]:
    """Run the statement on each batch of the pairs, and return the cursors."""
    dialect = dialect_of(connection)
    batches = (pairs.slice(start, _BATCH_ROWS) for start in range(0, len(pairs), _BATCH_ROWS))
    arrays = (f"[{batch.cast(pl.String).str.join(',').item()}]" for batch in batches)
    return [dialect.execute(connection, statement.format(dialect.numbers), [array]) for array in arrays]

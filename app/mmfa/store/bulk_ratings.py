"""Importing and exporting many ratings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.tables import items, ratings, users

_FEWEST_FOR_REBUILD = 100_000
_BATCH_ROWS = 100_000
_OUTCOME = pl.Enum(["added", "replaced", "unchanged", "outdated"])
_STORED = pl.Schema({"pair": pl.Int64, "stored_rating": pl.Float64, "stored_timestamp": pl.Int64})
_EXPORTED = pl.Schema({"user": pl.String, "item": pl.String, "rating": pl.Float64, "timestamp": pl.Int64})

# Many pairs of keys travel as one array of 64-bit numbers, which both databases can join against.
_PAIR = pl.col("user_key") * 2**32 + pl.col("item_key")
_IS_PAIR = "user_key = value >> 32 AND item_key = value & 4294967295"
_SELECT_PAIRS = {
    "sqlite": f"SELECT value, rating, timestamp FROM json_each('[' || ? || ']') CROSS JOIN ratings ON {_IS_PAIR}",
    "postgresql": f"SELECT value, rating, timestamp FROM unnest(string_to_array(%s, ',')::bigint[]) AS value "
    f"JOIN ratings ON {_IS_PAIR}",
}
_DELETE_PAIR = "DELETE FROM ratings WHERE user_key = ? AND item_key = ?"
_DELETE_PAIRS = f"DELETE FROM ratings USING unnest(string_to_array(%s, ',')::bigint[]) AS value WHERE {_IS_PAIR}"


def compare(connection: sa.Connection, part: pl.DataFrame, new_users: pl.Series | None = None) -> pl.DataFrame:
    """The part with each rating's `outcome`. Users without a key, and `new_users`, have no ratings to look up."""
    part = part.with_columns(pair=_PAIR)
    known = part if new_users is None else part.filter(~pl.col("user_key").is_in(new_users.implode()))
    pairs = known["pair"].drop_nulls()
    if pairs.is_empty():
        return part.with_columns(outcome=pl.lit("added", _OUTCOME))
    query, driver = _SELECT_PAIRS[connection.dialect.name], bulk.driver_connection(connection)
    found = [
        bulk.frame_of(driver.execute(query, [_listed(pairs.slice(start, _BATCH_ROWS))]).fetchall(), _STORED)
        for start in range(0, len(pairs), _BATCH_ROWS)
    ]
    rating, timestamp, stored_rating, stored_timestamp = map(pl.col, ["rating", "timestamp", *_STORED.names()[1:]])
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
    stored = pl.concat(found).with_columns(is_stored=True)
    return part.join(stored, on="pair", how="left", maintain_order="left").with_columns(outcome=outcome.cast(_OUTCOME))


def is_worth_rebuilding_index(connection: sa.Connection, incoming: int) -> bool:
    """Sorting all ratings by item once is several times faster than filing many of them one by one."""
    if incoming < _FEWEST_FOR_REBUILD:
        return False
    # On PostgreSQL a dropped index blocks the table's readers until the commit, so there must be nothing to read.
    most = 2 * incoming if bulk.is_sqlite(connection) else 0
    return connection.execute(sa.select(ratings.c.user_key).offset(most).limit(1)).first() is None


class RatingWriter:
    """Writes compared ratings, and stamps their users and items."""

    def __init__(self, change: Change, rebuild_index: bool) -> None:
        self._change, self._connection = change, change.connection
        self._indexes = list(ratings.indexes) if rebuild_index else []
        self._item_keys = pl.Series(dtype=pl.Int64)

    def __enter__(self) -> Self:
        for index in self._indexes:
            index.drop(self._connection)
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is None:  # otherwise the rollback brings the index back
            bulk.stamp(self._change, items, self._item_keys)
            for index in self._indexes:
                self._build(index)

    def write(self, compared: pl.DataFrame) -> None:
        compared = compared.sort("pair").with_columns(revision=pl.lit(self._change.revision))
        replaced = compared.filter(outcome="replaced")
        driver = bulk.driver_connection(self._connection)
        if bulk.is_sqlite(self._connection):
            driver.executemany(_DELETE_PAIR, replaced.select("user_key", "item_key").iter_rows())
        elif replaced.height:
            driver.execute(_DELETE_PAIRS, [_listed(replaced["pair"])])
        bulk.insert_rows(self._connection, ratings, compared.select(ratings.c.keys()))
        bulk.stamp(self._change, users, compared["user_key"].unique())
        self._item_keys = pl.concat([self._item_keys, compared["item_key"].unique()]).unique()

    def _build(self, index: sa.Index) -> None:
        if bulk.is_sqlite(self._connection):
            self._connection.exec_driver_sql("PRAGMA threads = 2")  # for the sort
        index.create(self._connection)
        if not bulk.is_sqlite(self._connection):
            self._connection.exec_driver_sql("ANALYZE users, items, ratings")


def all_ratings(connection: sa.Connection) -> Iterator[pl.DataFrame]:
    query = (
        sa.select(users.c.id, items.c.id, ratings.c.rating, ratings.c.timestamp)
        .join_from(ratings, users, users.c.key == ratings.c.user_key)
        .join(items, items.c.key == ratings.c.item_key)
        .order_by(ratings.c.user_key, ratings.c.item_key)
    )
    yield _EXPORTED.to_frame()
    for rows in connection.execute(query.execution_options(yield_per=_BATCH_ROWS)).partitions():
        yield bulk.frame_of(rows, _EXPORTED)


def _listed(numbers: pl.Series) -> str:
    return str(numbers.cast(pl.String).str.join(",").item())

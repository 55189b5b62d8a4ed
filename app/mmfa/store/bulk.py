"""Moving many rows at once, each database in its own fastest way."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.store.database import Change
from mmfa.store.tables import users

_VALUES_A_LOOKUP = 100_000
_VALUES_A_STATEMENT = 999  # the fewest that any build of SQLite allows


def is_sqlite(connection: sa.Connection) -> bool:
    return connection.dialect.name == "sqlite"


def driver_connection(connection: sa.Connection) -> Any:
    """Inside the same transaction, without SQLAlchemy's cost for each row."""
    return connection.connection.driver_connection


def insert_rows(connection: sa.Connection, table: sa.Table, rows: pl.DataFrame) -> None:
    """JSON columns hold JSON as text."""
    if rows.is_empty():
        return
    target = f"{table.name} ({', '.join(map(connection.dialect.identifier_preparer.quote, rows.columns))})"
    if is_sqlite(connection):
        _insert_many_a_statement(driver_connection(connection), target, rows)
        return
    with (
        driver_connection(connection).cursor() as cursor,
        cursor.copy(f"COPY {target} FROM STDIN (FORMAT csv)") as copy,
    ):
        copy.write(rows.write_csv(include_header=False, quote_style="non_numeric"))


def _insert_many_a_statement(connection: sqlite3.Connection, target: str, rows: pl.DataFrame) -> None:
    row = f"({','.join('?' * rows.width)})"
    step = _VALUES_A_STATEMENT // rows.width * rows.width
    for piece in rows.iter_slices(64 * step // rows.width):
        values: list[object] = [None] * (piece.height * piece.width)
        for place, column in enumerate(piece):
            values[place :: piece.width] = column.to_list()
        for start in range(0, len(values), step):
            bound = values[start : start + step]
            connection.execute(f"INSERT INTO {target} VALUES {','.join([row] * (len(bound) // rows.width))}", bound)


def among(
    connection: sa.Connection, column: sa.ColumnElement[Any], values: pl.Series
) -> Iterator[sa.ColumnElement[bool]]:
    """`column IN values` as several conditions, each of which binds its share of the values as one parameter."""
    for start in range(0, len(values), _VALUES_A_LOOKUP):
        share = values.slice(start, _VALUES_A_LOOKUP).to_list()
        if is_sqlite(connection):
            yield column.in_(sa.select(sa.func.json_each(json.dumps(share)).table_valued("value")))
        else:
            yield column == sa.any_(sa.literal(share, sa.ARRAY(column.type)))


def frame_of(rows: Sequence[Any], schema: pl.Schema) -> pl.DataFrame:
    columns = zip(*rows, strict=True) if rows else [()] * len(schema)
    return pl.DataFrame([pl.Series(name, cells, schema[name]) for name, cells in zip(schema, columns, strict=True)])


def keys_of(connection: sa.Connection, table: sa.Table, ids: pl.Series) -> pl.Series:
    """The key of each user or item, or null if there is none."""
    schema = pl.Schema({"id": pl.String, "key": pl.Int64})
    query = sa.select(table.c.id, table.c.key)
    found = [frame_of(connection.execute(query.where(s)).all(), schema) for s in among(connection, table.c.id, ids)]
    known = pl.concat([schema.to_frame(), *found])
    return ids.to_frame("id").join(known, on="id", how="left", maintain_order="left")["key"]


def add_users(change: Change, ids: pl.Series) -> int:
    new = ids.filter(keys_of(change.connection, users, ids).is_null())
    insert_rows(change.connection, users, new.to_frame("id").with_columns(revision=pl.lit(change.revision)))
    return len(new)


def added_keys(keys: pl.Series, count: int) -> pl.Series:
    """Keys only grow, so the newest are the largest."""
    return keys.drop_nulls().top_k(count)


def stamp(change: Change, table: sa.Table, keys: pl.Series) -> None:
    """Record that the ratings of these users or items have changed."""
    column = table.c.get("rated_revision", table.c.revision)
    for share in among(change.connection, table.c.key, keys):
        change.connection.execute(
            table.update().where(share, column != change.revision).values({column: change.revision})
        )

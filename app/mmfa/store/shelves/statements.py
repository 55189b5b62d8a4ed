"""Statements that move many rows in one call to the driver.

Lists are recorded beside a busy event loop. SQLite's driver lets go of Python's global lock for each row that it reads
or writes, and would then wait for it again and again, while it holds the database's one write lock.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import orjson
import sqlalchemy as sa

from mmfa.store.dialects import dialect_of

_VALUES_A_STATEMENT = 999  # the fewest that any build of SQLite allows


def among(connection: sa.Connection, column: sa.ColumnElement[Any], values: Iterable[Any]) -> sa.ColumnElement[bool]:
    return dialect_of(connection).among(column, list(values))


def read_rows(connection: sa.Connection, query: sa.SelectBase) -> list[Any]:
    """The query's rows as lists, in no order. Floats keep 15 digits."""
    as_json = dialect_of(connection).json_rows(list(query.subquery().c))
    return list(orjson.loads(connection.scalar(sa.select(as_json)) or "[]"))


def read_set(connection: sa.Connection, query: sa.SelectBase) -> set[Any]:
    """The values of a query that has one column."""
    return {value for (value,) in read_rows(connection, query)}


def insert(
    connection: sa.Connection, table: sa.Table, columns: Sequence[str], rows: Sequence[Sequence[Any]], update: str = ""
) -> None:
    """`update` is the SQL after SET for a row whose primary key is taken. No two of `rows` may share one."""
    key = ", ".join(table.primary_key.columns.keys())
    on_conflict = f"ON CONFLICT ({key}) DO UPDATE SET {update}" if update else ""
    marks, step = f"({','.join('?' * len(columns))})", _VALUES_A_STATEMENT // len(columns)
    for first in range(0, len(rows), step):
        some = rows[first : first + step]
        values = ",".join([marks] * len(some))
        statement = f"INSERT INTO {table.name} ({', '.join(columns)}) VALUES {values} {on_conflict}"
        dialect_of(connection).execute(connection, statement, list(chain.from_iterable(some)))


def adding(table: sa.Table, *columns: str) -> str:
    """An `update` for `insert` that adds these columns of the given row to those of the stored one."""
    return ", ".join(f"{name} = {table.name}.{name} + excluded.{name}" for name in columns)

"""SQLite: one file in write-ahead mode, shared by the processes of one host."""

from __future__ import annotations

import json
import sqlite3
import time
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.errors import InvalidInputError, StorageError
from mmfa.store.dialects.base import FULL, LOCKED, Dialect, unavailable

_VALUES_A_STATEMENT = 999  # the fewest that any build of SQLite allows
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",  # an acknowledged write survives a power cut
    "foreign_keys = ON",
    "secure_delete = ON",  # deleted rows are overwritten
    f"journal_size_limit = {8 * 2**20}",  # twice the size at which SQLite begins its log anew
)
_FAILURES = {sqlite3.SQLITE_BUSY: LOCKED, sqlite3.SQLITE_LOCKED: LOCKED, sqlite3.SQLITE_FULL: FULL}
_UNAVAILABLE = {
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}


class Sqlite(Dialect):
    is_embedded = True
    drops_index_without_blocking_readers = True
    numbers = texts = "json_each(?)"

    def create_engine(self, url: sa.URL, lock_wait: float, create: bool) -> sa.Engine:
        if url.database is None or url.database in ("", ":memory:"):
            raise InvalidInputError("The database must be a file, since training and serving share it")
        path = Path(url.database).expanduser().absolute()  # other processes are given this URL
        if not create and not path.is_file():
            raise StorageError(f"There is no database at {path}")
        engine = sa.create_engine(
            url.set(database=str(path)),
            connect_args={"timeout": lock_wait, "isolation_level": None},
            max_overflow=-1,  # so that a reader never queues behind waiting writers
            hide_parameters=True,
        )
        sa.event.listen(engine, "connect", _prepare)
        return engine

    def begin(self, writes: bool, lock_wait: float) -> str:
        return "BEGIN IMMEDIATE" if writes else "BEGIN"

    def lock_schema(self, connection: sa.Connection) -> None:
        """A write transaction holds the only lock already."""

    def failure(self, error: BaseException) -> str | None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the rest of an extended code is detail
        return unavailable(error) if code in _UNAVAILABLE else _FAILURES.get(code)

    def clock(self, connection: sa.Connection) -> float:
        return time.time()

    def for_driver(self, statement: str) -> str:
        return statement

    def joined(self, expression: str) -> str:
        return f"group_concat(ifnull({expression}, 'nan'))"

    def joined_floats(self, expression: str) -> str:
        whole = f"CAST({expression} AS INT)"  # which prints several times faster than a float
        return self.joined(f"iif({expression} = {whole}, {whole}, {expression})")

    def json_object(self, name: str, value: str) -> str:
        return f"json_group_object({name}, {value})"

    def among(self, column: sa.ColumnElement[Any], values: list[Any]) -> sa.ColumnElement[bool]:
        return column.in_(sa.select(sa.func.json_each(json.dumps(values)).table_valued("value")))

    def insert_rows(self, connection: sa.Connection, table: sa.Table, rows: pl.DataFrame) -> None:
        for piece in rows.iter_slices(64 * (_VALUES_A_STATEMENT // rows.width)):
            values: list[object] = [None] * (piece.height * piece.width)
            for place, column in enumerate(piece):
                values[place :: piece.width] = column.to_list()
            self._insert(connection, self._target(connection, table, rows), rows.width, values)

    def insert_blobs(self, connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
        self._insert(connection, table.name, len(table.c), list(chain.from_iterable(rows)))

    def _insert(self, connection: sa.Connection, target: str, width: int, values: Sequence[object]) -> None:
        """One row's values after another's. Many go in a statement, since each statement must win the GIL back."""
        row, step = f"({','.join('?' * width)})", _VALUES_A_STATEMENT // width * width
        for first in range(0, len(values), step):
            bound = values[first : first + step]
            self.execute(connection, f"INSERT INTO {target} VALUES {','.join([row] * (len(bound) // width))}", bound)

    def build_index(self, connection: sa.Connection, index: sa.Index) -> None:
        connection.exec_driver_sql("PRAGMA threads = 2")  # for the sort
        index.create(connection)

    def truncate_log(self, engine: sa.Engine, wait: float) -> bool:
        path = Path(str(engine.url.database)).resolve()  # SQLite keeps the log beside the file that a link leads to
        log = Path(f"{path}-wal")
        if not log.exists() or log.stat().st_size == 0:
            return True
        with closing(sqlite3.connect(path, timeout=wait)) as connection:
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)")  # most of the work, without keeping writers out
            is_busy, *_ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        return not is_busy

    def rewrite(self, engine: sa.Engine, largest_bytes: int) -> bool:
        if Path(str(engine.url.database)).stat().st_size > largest_bytes:
            return False
        with engine.connect() as connection:
            connection.exec_driver_sql("VACUUM")
        return True

    def copy_to(self, engine: sa.Engine, target: Path) -> None:
        with engine.connect() as connection:  # unlike the backup API, this does not start over at each write
            connection.exec_driver_sql("VACUUM INTO ?", (str(target.absolute()),))


def _prepare(connection: sqlite3.Connection, record: object) -> None:
    for pragma in _PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
    connection.create_function("lower", 1, lambda text: text and text.lower(), deterministic=True)  # beyond ASCII

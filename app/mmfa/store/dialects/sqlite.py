"""SQLite: one file in write-ahead mode, shared by the processes of one host."""

from __future__ import annotations

import json
import sqlite3
import time
from collections.abc import Sequence
from contextlib import closing
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.errors import AppError, InvalidInputError, StorageError
from mmfa.store.dialects import sqlite_log
from mmfa.store.dialects.base import FULL, LOCKED, Dialect, driver_connection, unavailable

_OLDEST_VERSION = (3, 35)  # the first with RETURNING
_VALUES_A_STATEMENT = 999  # the fewest that any build of SQLite allows
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",  # an acknowledged write survives a power cut
    "foreign_keys = ON",
    "secure_delete = ON",  # deleted rows are overwritten
    *sqlite_log.PRAGMAS,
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
        _check_library()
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

    def check_new(self, connection: sa.Connection) -> None:
        """A new file is made as we need it."""

    def begin(self, writes: bool, lock_wait: float) -> str:
        return "BEGIN IMMEDIATE" if writes else "BEGIN"

    def lock_schema(self, connection: sa.Connection) -> None:
        """A write transaction holds the only lock already."""

    def end_frozen_writes(self, engine: sa.Engine) -> None:
        """The lock is the operating system's, which frees it only when its process ends."""

    def failure(self, error: BaseException) -> AppError | None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the rest of an extended code is detail
        message = unavailable(error) if code in _UNAVAILABLE else _FAILURES.get(code)
        return StorageError(message) if message else None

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

    def json_rows(self, columns: Sequence[sa.ColumnElement[Any]]) -> sa.ColumnElement[str]:
        return sa.func.json_group_array(sa.func.json_array(*columns))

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

    def is_log_long(self, engine: sa.Engine) -> bool:
        return sqlite_log.log_bytes(_file(engine)) > sqlite_log.LOG_BYTES

    def checkpoint(self, engine: sa.Engine) -> None:
        with engine.connect() as guard, engine.connect() as copier:
            sqlite_log.checkpoint(driver_connection(guard), driver_connection(copier))

    def truncate_log(self, engine: sa.Engine, wait: float) -> bool:
        return sqlite_log.truncate(_file(engine), wait)

    def rewrite(self, engine: sa.Engine, largest_bytes: int) -> bool:
        if _file(engine).stat().st_size > largest_bytes:
            return False
        with engine.connect() as connection:
            connection.exec_driver_sql("VACUUM")
        return True

    def copy_to(self, engine: sa.Engine, target: Path) -> None:
        with engine.connect() as connection:  # unlike the backup API, this does not start over at each write
            connection.exec_driver_sql("VACUUM INTO ?", (str(target.absolute()),))


def _file(engine: sa.Engine) -> Path:
    return _resolved(str(engine.url.database))


@lru_cache(maxsize=8)
def _resolved(path: str) -> Path:
    """SQLite keeps the log beside the file that a link leads to."""
    return Path(path).resolve()


def _check_library() -> None:
    """Python uses whichever SQLite it was built with, and before 3.38 JSON was an option."""
    found, remedy = f"This Python has SQLite {sqlite3.sqlite_version}", "use a newer Python build, or PostgreSQL"
    if sqlite3.sqlite_version_info < _OLDEST_VERSION:
        raise StorageError(f"{found}, and mmfa needs 3.35 or later: {remedy}")
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT json_group_object(key, value) FROM json_each('{}')")
        except sqlite3.OperationalError:
            raise StorageError(f"{found} without its JSON functions: {remedy}") from None


def _prepare(connection: sqlite3.Connection, record: object) -> None:
    for pragma in _PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
    connection.create_function("lower", 1, lambda text: text and text.lower(), deterministic=True)  # beyond ASCII

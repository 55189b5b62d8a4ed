"""PostgreSQL through psycopg 3, reached directly or through a pooler such as PgBouncer."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.errors import AppError, InvalidInputError, MissingExtraError, StorageError
from mmfa.store.dialects.base import FULL, LOCKED, Dialect, driver_connection, unavailable

# A write's client that is silent for this long is taken to be frozen or lost. It would block every other write.
SILENCE_SECONDS = 60

_CONNECTION_DEFAULTS = {"connect_timeout": 5, "keepalives_idle": 30, "tcp_user_timeout": 60_000}
_UNTRANSLATABLE, _SILENT_TOO_LONG = "22P05", "25P03"
_CREATE_AS_UTF8 = "create one with `createdb --encoding UTF8 --template template0 --locale C`"
_MIGRATION_LOCK = 0x6D6D6661  # "mmfa"
_WRITER_MARK = _MIGRATION_LOCK + 1  # a shared lock, which tells our writes from an operator's own session
_FAILURES = {"55P03": LOCKED, "40P01": LOCKED, "53100": FULL}  # by SQLSTATE
# The connection, a replica, silence, authorisation, a rollback, privileges, resources, shutdown, I/O, corruption.
_UNAVAILABLE = ("08", "25006", _SILENT_TOO_LONG, "28", "3D", "40", "42501", "53", "57", "58", "XX")
# The server's own timeout does not run in a COPY or a pipeline, nor after `executemany`, which is one.
_END_FROZEN_WRITES = f"""SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND wait_event_type = 'Client'
    AND state_change < clock_timestamp() - make_interval(secs => ?)
    AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = {_WRITER_MARK})
    AND pid IN (SELECT pid FROM pg_locks WHERE relation = to_regclass('state'))"""


class Postgresql(Dialect):
    is_embedded = False
    drops_index_without_blocking_readers = False
    # The planner takes an array from a subquery to be short, and so looks each value up in an index.
    numbers = "(SELECT unnest((SELECT translate(?, '[]', '{}')::bigint[])) AS value)"
    texts = "(SELECT unnest(ARRAY(SELECT json_array_elements_text(?::json))) AS value)"

    def create_engine(self, url: sa.URL, lock_wait: float, create: bool) -> sa.Engine:
        chosen = {*url.query, *(["connect_timeout"] if "PGCONNECT_TIMEOUT" in os.environ else [])}
        defaults = {name: value for name, value in _CONNECTION_DEFAULTS.items() if name not in chosen}
        arguments = defaults | {"autocommit": True, "client_encoding": "utf8"}
        try:
            url = url.set(drivername="postgresql+psycopg")
            engine = sa.create_engine(url, connect_args=arguments, pool_pre_ping=True, hide_parameters=True)
        except ImportError:
            raise MissingExtraError("PostgreSQL", "postgres") from None
        sa.event.listen(engine, "connect", partial(_prepare, lock_wait), insert=True)
        return engine

    def check_new(self, connection: sa.Connection) -> None:
        [(encoding,)] = self.execute(connection, "SHOW server_encoding")
        if encoding != "UTF8":
            raise StorageError(f"The database's encoding is {encoding}, which cannot hold all text: {_CREATE_AS_UTF8}")

    def begin(self, writes: bool, lock_wait: float) -> str:
        """A read may be silent for long, as an export to a slow disk is, since it blocks nobody."""
        patience = f"SET LOCAL lock_timeout = '{lock_wait}s'"
        if not writes:
            return f"BEGIN ISOLATION LEVEL REPEATABLE READ; {patience}"
        silence = f"SET LOCAL idle_in_transaction_session_timeout = '{SILENCE_SECONDS}s'"
        mark = f"SELECT pg_advisory_xact_lock_shared({_WRITER_MARK})"
        return f"BEGIN ISOLATION LEVEL READ COMMITTED; {patience}; {silence}; {mark}"

    def lock_schema(self, connection: sa.Connection) -> None:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))

    def end_frozen_writes(self, engine: sa.Engine) -> None:
        with suppress(sa.exc.SQLAlchemyError), engine.connect() as connection:
            connection.exec_driver_sql(self.for_driver(_END_FROZEN_WRITES), (SILENCE_SECONDS,))

    def failure(self, error: BaseException) -> AppError | None:
        import psycopg

        if (code := getattr(error, "sqlstate", None)) is None:  # the server has not answered
            is_lost = isinstance(error, psycopg.OperationalError | psycopg.InterfaceError)
            return StorageError(unavailable(error)) if is_lost else None
        if code == _UNTRANSLATABLE:
            return InvalidInputError(f"The database's encoding lacks a character of this text: {_CREATE_AS_UTF8}")
        message = unavailable(error) if code.startswith(_UNAVAILABLE) else None
        message = _FAILURES.get(code, message)
        return StorageError(message) if message else None

    def clock(self, connection: sa.Connection) -> float:
        return float(self.execute(connection, "SELECT extract(epoch FROM clock_timestamp())").fetchone()[0])

    def for_driver(self, statement: str) -> str:
        return statement.replace("?", "%s")

    def fetch(self, driver: Any, statement: str, parameters: Sequence[object]) -> list[Any]:
        """In binary, since as text a blob is sent in hexadecimal."""
        return list(driver.execute(self.for_driver(statement), parameters, binary=True).fetchall())

    def joined(self, expression: str) -> str:
        return f"string_agg(coalesce(({expression})::text, 'nan'), ',')"

    def joined_floats(self, expression: str) -> str:
        return self.joined(expression)

    def json_object(self, name: str, value: str) -> str:
        return f"json_object_agg({name}, {value})::text"

    def json_rows(self, columns: Sequence[sa.ColumnElement[Any]]) -> sa.ColumnElement[str]:
        return sa.cast(sa.func.json_agg(sa.func.json_build_array(*columns)), sa.Text)

    def among(self, column: sa.ColumnElement[Any], values: list[Any]) -> sa.ColumnElement[bool]:
        return column == sa.any_(sa.literal(values, sa.ARRAY(column.type)))

    def insert_rows(self, connection: sa.Connection, table: sa.Table, rows: pl.DataFrame) -> None:
        statement = f"COPY {self._target(connection, table, rows)} FROM STDIN (FORMAT csv)"
        with driver_connection(connection).cursor() as cursor, cursor.copy(statement) as copy:
            copy.write(rows.write_csv(include_header=False, quote_style="non_numeric"))

    def insert_blobs(self, connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
        statement = f"COPY {table.name} FROM STDIN (FORMAT binary)"
        with driver_connection(connection).cursor() as cursor, cursor.copy(statement) as copy:
            copy.set_types([column.type.compile(connection.dialect).lower() for column in table.c])
            for row in rows:
                copy.write_row(row)

    def build_index(self, connection: sa.Connection, index: sa.Index) -> None:
        index.create(connection)
        connection.exec_driver_sql(f"ANALYZE users, items, {index.table}")

    def is_log_long(self, engine: sa.Engine) -> bool:
        return False

    def checkpoint(self, engine: sa.Engine) -> None:
        """The server makes its own."""

    def truncate_log(self, engine: sa.Engine, wait: float) -> bool:
        """The server recycles its own log."""
        return True

    def rewrite(self, engine: sa.Engine, largest_bytes: int) -> bool:
        """The server's files are its operator's to vacuum."""
        return False

    def copy_to(self, engine: sa.Engine, target: Path) -> None:
        raise InvalidInputError("Only a SQLite database is backed up this way: for PostgreSQL, use pg_dump")


def _prepare(lock_wait: float, connection: Any, record: object) -> None:
    """A pooler may give each transaction another session, so nothing may be kept in one.

    It shows itself by greeting the client with a made-up process id.
    """
    if connection.execute("SELECT pg_backend_pid()").fetchone()[0] == connection.info.backend_pid:
        connection.execute(f"SET lock_timeout = '{lock_wait}s'")  # for statements outside a transaction
        connection.execute("SET jit = off")  # on tables not yet analysed, a list's query may look worth compiling
        # The server would otherwise keep a lost host's session, and its snapshot, for two hours.
        connection.execute("SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10")
    else:
        connection.prepare_threshold = None

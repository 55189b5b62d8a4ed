"""PostgreSQL through psycopg 3, reached directly or through a pooler such as PgBouncer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.errors import InvalidInputError, MissingExtraError
from mmfa.store.dialects.base import FULL, LOCKED, Dialect, driver_connection, unavailable

_MIGRATION_LOCK = 0x6D6D6661  # "mmfa"
_FAILURES = {"55P03": LOCKED, "40P01": LOCKED, "53100": FULL}  # by SQLSTATE
# The connection, a read-only server, authorisation, a rollback, privileges, resources, shutdown, I/O, corruption.
_UNAVAILABLE = ("08", "25006", "28", "3D", "40", "42501", "53", "57", "58", "XX")


class Postgresql(Dialect):
    is_embedded = False
    drops_index_without_blocking_readers = False
    # The planner takes an array from a subquery to be short, and so looks each value up in an index.
    numbers = "(SELECT unnest((SELECT translate(?, '[]', '{}')::bigint[])) AS value)"
    texts = "(SELECT unnest(ARRAY(SELECT json_array_elements_text(?::json))) AS value)"

    def create_engine(self, url: sa.URL, lock_wait: float, create: bool) -> sa.Engine:
        arguments = {"autocommit": True, "connect_timeout": 5, "keepalives_idle": 30, "tcp_user_timeout": 60_000}
        try:
            url = url.set(drivername="postgresql+psycopg")
            engine = sa.create_engine(url, connect_args=arguments, pool_pre_ping=True, hide_parameters=True)
        except ImportError:
            raise MissingExtraError("PostgreSQL", "postgres") from None
        sa.event.listen(engine, "connect", partial(_prepare, lock_wait), insert=True)
        return engine

    def begin(self, writes: bool, lock_wait: float) -> str:
        level = "READ COMMITTED" if writes else "REPEATABLE READ"
        return f"BEGIN ISOLATION LEVEL {level}; SET LOCAL lock_timeout = '{lock_wait}s'"

    def lock_schema(self, connection: sa.Connection) -> None:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))

    def failure(self, error: BaseException) -> str | None:
        import psycopg

        if (code := getattr(error, "sqlstate", None)) is None:  # the server has not answered
            return unavailable(error) if isinstance(error, psycopg.OperationalError | psycopg.InterfaceError) else None
        return _FAILURES.get(code) or (unavailable(error) if code.startswith(_UNAVAILABLE) else None)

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
    else:
        connection.prepare_threshold = None

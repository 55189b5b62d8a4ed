"""Opening the database, and its kinds of transaction."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import sqlalchemy as sa

from mmfa.errors import InvalidInputError, MissingExtraError, StorageError
from mmfa.store import schema
from mmfa.store.tables import state

LOCK_WAIT_SECONDS = 15


class Change(NamedTuple):
    """A transaction that changes users, items or ratings, and the revision to stamp on them."""

    connection: sa.Connection
    revision: int


class Database:
    """A SQLite or PostgreSQL database, created and migrated on first use."""

    def __init__(self, url: str) -> None:
        self.engine = _create_engine(url)
        self.url = self.engine.url.render_as_string(hide_password=False)
        self._kept: Any = None
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        with self.read() as connection:
            current = schema.is_current(connection)
        if not current:
            with self.write() as connection:
                schema.migrate(connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._kept is not None:
            self._kept.close()
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """One consistent snapshot. It blocks no writer."""
        with self.clear_errors(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """All or nothing. On SQLite it holds the only write lock, so keep it short."""
        with self.clear_errors(), self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def write_in_turn(self) -> Iterator[sa.Connection]:
        """A write that no change, and no other such write, overlaps."""
        with self.write() as connection:
            connection.execute(sa.select(state.c.id).with_for_update())
            yield connection

    @contextmanager
    def change(self) -> Iterator[Change]:
        """A write to the data. Changes queue on the `state` row, so revisions commit in order."""
        with self.write() as connection:
            advance = state.update().values(revision=state.c.revision + 1).returning(state.c.revision)
            yield Change(connection, connection.execute(advance).scalar_one())

    def fetch(self, statement: str, parameters: Sequence[object]) -> list[Any]:
        """One statement, with `?` for its parameters, straight through the driver. For hot paths."""
        with self.clear_errors(), closing(self.engine.raw_connection()) as pooled:
            driver: Any = pooled.driver_connection
            return list(driver.execute(statement if self.is_sqlite else statement.replace("?", "%s"), parameters))

    def fetch_alone(self, statement: str, parameters: Sequence[object]) -> list[Any]:
        """`fetch` on SQLite without the pool, which takes as long as a small query. For one thread only."""
        with self.clear_errors():
            self._kept = self._kept or self.engine.raw_connection()
            return list(self._kept.driver_connection.execute(statement, parameters))

    @contextmanager
    def clear_errors(self) -> Iterator[None]:
        """Turn the driver's failures into a `StorageError` that names the cause."""
        driver = self.engine.dialect.loaded_dbapi
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, driver.Error) as error:
            cause = getattr(error, "orig", error)
            failures = (driver.OperationalError, driver.InterfaceError, sa.exc.TimeoutError)
            if not isinstance(cause, failures) and type(cause) is not sqlite3.DatabaseError:
                raise
            raise StorageError(_describe(cause)) from error


def _describe(error: BaseException) -> str:
    text = str(error).strip().partition("\n")[0]
    if "locked" in text or "lock timeout" in text:
        return "The database is locked by another writer, such as an import: try again when it has finished"
    if "full" in text or "No space left" in text:
        return "The database or its disk is full: free some space and try again"
    return f"The database is unavailable: {text}"


def _create_engine(text: str) -> sa.Engine:
    try:
        url = sa.make_url(text) if "://" in text else sa.URL.create("sqlite", database=text)
    except (sa.exc.ArgumentError, ValueError):
        raise InvalidInputError("The database URL cannot be read; it looks like sqlite:///mmfa.db") from None
    if url.get_backend_name() == "sqlite":
        if url.database in (None, "", ":memory:"):
            raise InvalidInputError("The database must be a file, since training and serving share it")
        # Absolute for other processes. No cap on connections, so that a reader never queues behind waiting writers.
        url = url.set(database=str(Path(url.database or "").expanduser().absolute()))
        arguments = {"timeout": LOCK_WAIT_SECONDS, "isolation_level": None}
        engine = sa.create_engine(url, connect_args=arguments, max_overflow=-1, hide_parameters=True)
        sa.event.listen(engine, "connect", _prepare_sqlite)
        return engine
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise InvalidInputError(f"The database must be SQLite or PostgreSQL, not {url.get_backend_name()}")
    try:
        engine = sa.create_engine(
            url.set(drivername="postgresql+psycopg"),
            pool_pre_ping=True,
            hide_parameters=True,
            connect_args={"connect_timeout": 5, "keepalives_idle": 30, "tcp_user_timeout": 60_000},
        )
    except ImportError:
        raise MissingExtraError("PostgreSQL", "postgres") from None
    sa.event.listen(engine, "connect", _prepare_postgresql)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, record: object) -> None:
    # FULL: an acknowledged write survives a power cut. secure_delete: an erased user leaves no bytes in the file.
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "secure_delete = ON"):
        connection.execute(f"PRAGMA {pragma}")
    connection.create_function("lower", 1, lambda text: text and text.lower(), deterministic=True)  # beyond ASCII


def _prepare_postgresql(connection: Any, record: object) -> None:
    connection.execute(f"SET lock_timeout = '{LOCK_WAIT_SECONDS}s'")
    connection.commit()


def clock(connection: sa.Connection) -> float:
    """Seconds since 1970 by the database's clock, on which all hosts agree."""
    if connection.dialect.name == "sqlite":
        return time.time()
    return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())


def read_state(connection: sa.Connection) -> tuple[int, int | None]:
    """The data's revision, and the active model version."""
    revision, version = connection.execute(sa.select(state.c.revision, state.c.active_version)).one()
    return revision, version

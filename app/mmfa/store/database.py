"""Opening the database, and its kinds of transaction."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import sqlalchemy as sa

from mmfa.errors import InvalidInputError, StorageError
from mmfa.store import schema
from mmfa.store.dialects import dialect_named, dialect_of
from mmfa.store.dialects.base import LOCKED, unavailable
from mmfa.store.tables import state

LOCK_WAIT_SECONDS = 15
_CONNECTIONS_KEPT = 3  # out of the pool, for `fetch`


class Change(NamedTuple):
    """A transaction that changes users, items or feedback, and the revision to stamp on them."""

    connection: sa.Connection
    revision: int


class Database:
    """A SQLite or PostgreSQL database. Unless `create` is false, it is created and migrated on first use."""

    def __init__(self, url: str, *, create: bool = True) -> None:
        location = _parse_url(url)
        self.dialect = dialect_named(location.get_backend_name())
        self.engine = self.dialect.create_engine(location, LOCK_WAIT_SECONDS, create)
        self.url = self.engine.url.render_as_string(hide_password=False)
        self._kept: deque[Any] = deque()
        with self.read() as connection:
            found = schema.stored_version(connection)
        if found is None and not create:
            self.engine.dispose()
            raise StorageError(f"The database at {self.engine.url.database} holds none of mmfa's tables")
        if create and not schema.is_current(found):
            with self.write() as connection:
                if found is None:
                    self.dialect.check_new(connection)
                schema.migrate(connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        while self._kept:
            self._kept.pop().close()
        self.engine.dispose()
        if self.dialect.is_log_long(self.engine):  # after an import, a server would keep the file until its next write
            with suppress(StorageError):
                self.truncate_log(wait=0)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """One consistent snapshot. It blocks no writer."""
        with self._clear_errors(), self.engine.connect() as connection:
            connection.exec_driver_sql(self.dialect.begin(False, LOCK_WAIT_SECONDS))
            yield connection
            connection.commit()  # psycopg forgets its prepared statements at a rollback

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """All or nothing. On SQLite it holds the only write lock, so keep it short."""
        with self._clear_errors(), self.engine.begin() as connection:
            connection.exec_driver_sql(self.dialect.begin(True, LOCK_WAIT_SECONDS))
            yield connection
        if self.dialect.is_log_long(self.engine):
            with suppress(StorageError), self._clear_errors():  # the write is durable, whatever becomes of this
                self.dialect.checkpoint(self.engine)

    @contextmanager
    def write_in_turn(self) -> Iterator[sa.Connection]:
        """A write that no change, and no other such write, overlaps."""
        with self.write() as connection:
            connection.execute(sa.select(state.c.id).with_for_update())
            yield connection

    @contextmanager
    def brief_write(self, *, in_turn: bool = False) -> Iterator[sa.Connection]:
        """One of many in a row. SQLite's writers poll for the lock, so it must be left free for a while between them.

        The commit does not lengthen the pause, since most of it is a checkpoint, which holds no write lock.
        """
        with self.write_in_turn() if in_turn else self.write() as connection:
            started = time.perf_counter()
            yield connection
            pause = time.perf_counter() - started
        if self.dialect.is_embedded:
            time.sleep(pause)

    @contextmanager
    def change(self) -> Iterator[Change]:
        """A write to the data. Changes queue on the `state` row, so revisions commit in order."""
        with self.write() as connection:
            yield next_change(connection)

    def fetch(self, statement: str, parameters: Sequence[object]) -> list[Any]:
        """The rows of one SELECT with `?` for its parameters, in one round trip. For hot paths, from any thread.

        Taking a connection from SQLAlchemy's pool costs as much as a small query, so a few are kept out of it.
        """
        try:
            kept = self._kept.pop()
        except IndexError:
            with self._clear_errors():
                return self._fetch_on(self.engine.raw_connection(), statement, parameters)
        try:
            return self._fetch_on(kept, statement, parameters)
        except self.engine.dialect.loaded_dbapi.Error:  # it may have been closed while it was idle
            return self.fetch(statement, parameters)

    def truncate_log(self, wait: float) -> bool:
        """Give back the write-ahead log's space and drop the old rows in it. False if it is in use after `wait` s."""
        with self._clear_errors():
            return self.dialect.truncate_log(self.engine, wait)

    def rewrite(self, largest_bytes: int) -> bool:
        """Write the file anew from its rows, which drops all else in it. False if it is larger, or there is none."""
        with self._clear_errors():
            return self.dialect.rewrite(self.engine, largest_bytes)

    def copy_to(self, target: Path) -> None:
        """Write a consistent copy to a file that is empty or does not exist."""
        with self._clear_errors():
            self.dialect.copy_to(self.engine, target)

    def _fetch_on(self, pooled: Any, statement: str, parameters: Sequence[object]) -> list[Any]:
        try:
            rows = self.dialect.fetch(pooled.driver_connection, statement, parameters)
        except BaseException:
            pooled.invalidate()
            raise
        if len(self._kept) < _CONNECTIONS_KEPT:
            self._kept.append(pooled)
        else:
            pooled.close()
        return rows

    @contextmanager
    def _clear_errors(self) -> Iterator[None]:
        """Turn the driver's failures into errors that name the cause."""
        try:
            yield
        except sa.exc.TimeoutError as error:
            raise StorageError(unavailable(error)) from error
        except (sa.exc.DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            failure = self.dialect.failure(getattr(error, "orig", error))
            if failure is None:
                raise
            if str(failure) == LOCKED:
                self.dialect.end_frozen_writes(self.engine)
            raise failure from error


def _parse_url(text: str) -> sa.URL:
    try:
        return sa.make_url(text) if "://" in text else sa.URL.create("sqlite", database=text)
    except (sa.exc.ArgumentError, ValueError):
        raise InvalidInputError("The database URL cannot be read; it looks like sqlite:///mmfa.db") from None


def next_change(connection: sa.Connection) -> Change:
    """Make a write into a change, by taking the next revision."""
    advance = "UPDATE state SET revision = revision + 1 RETURNING revision"
    [(revision,)] = dialect_of(connection).execute(connection, advance)
    return Change(connection, revision)


def clock(connection: sa.Connection) -> float:
    """Seconds since 1970 by the database's clock, on which all hosts agree."""
    return dialect_of(connection).clock(connection)


def read_state(connection: sa.Connection) -> tuple[int, int | None]:
    """The data's revision, and the active model version."""
    revision, version = connection.execute(sa.select(state.c.revision, state.c.active_version)).one()
    return revision, version

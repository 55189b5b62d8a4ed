"""What the store needs from a database beyond the SQL that SQLAlchemy writes for all of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.errors import AppError

LOCKED = "The database is locked by another writer, such as an import: try again when it has finished"
FULL = "The database or its disk is full: free some space and try again"


def unavailable(error: BaseException) -> str:
    return "The database is unavailable: " + str(error).strip().partition("\n")[0]


def driver_connection(connection: sa.Connection) -> Any:
    """The driver's own connection, inside the same transaction, without SQLAlchemy's cost for each row."""
    return connection.connection.driver_connection


class Dialect(ABC):
    is_embedded: bool  # it runs in this process: a read never waits, and writers poll for its one lock
    drops_index_without_blocking_readers: bool

    # SQL for the FROM clause: a table with one column, `value`, from a parameter that holds a JSON array.
    numbers: str
    texts: str

    # Connections and transactions

    @abstractmethod
    def create_engine(self, url: sa.URL, lock_wait: float, create: bool) -> sa.Engine:
        """Its connections begin no transaction by themselves, so that a lone statement takes one round trip."""

    @abstractmethod
    def check_new(self, connection: sa.Connection) -> None:
        """Raise `StorageError` if the tables should not be created in this database."""

    @abstractmethod
    def begin(self, writes: bool, lock_wait: float) -> str:
        """The SQL that begins a write, or a read of one consistent snapshot."""

    @abstractmethod
    def lock_schema(self, connection: sa.Connection) -> None:
        """Keep other processes from migrating until this write transaction ends."""

    @abstractmethod
    def end_frozen_writes(self, engine: sa.Engine) -> None:
        """Roll back the writes of those of our processes that have long been silent in the middle of one."""

    @abstractmethod
    def failure(self, error: BaseException) -> AppError | None:
        """What to tell the user of a driver's error, by its code. None if the statement itself is at fault."""

    @abstractmethod
    def clock(self, connection: sa.Connection) -> float:
        """Seconds since 1970 by the database's clock, on which all hosts agree."""

    # Statements

    @abstractmethod
    def for_driver(self, statement: str) -> str:
        """The statement with the driver's mark for a parameter in place of each `?`."""

    def execute(self, connection: sa.Connection, statement: str, parameters: Sequence[object] = ()) -> Any:
        """Run SQL with `?` for its parameters straight through the driver, and return the cursor."""
        return driver_connection(connection).execute(self.for_driver(statement), parameters)

    def fetch(self, driver: Any, statement: str, parameters: Sequence[object]) -> list[Any]:
        """The rows of a SELECT, on the driver's own connection."""
        return list(driver.execute(self.for_driver(statement), parameters))

    def execute_many(self, connection: sa.Connection, statement: str, rows: Sequence[Sequence[object]]) -> None:
        """`execute` once for each row of parameters."""
        with closing(driver_connection(connection).cursor()) as cursor:
            cursor.executemany(self.for_driver(statement), rows)

    @abstractmethod
    def joined(self, expression: str) -> str:
        """SQL for an aggregate: the expression's integers as text, with commas between. NULL is `nan`."""

    @abstractmethod
    def joined_floats(self, expression: str) -> str:
        """`joined` for floats. Whole ones have no decimal point."""

    @abstractmethod
    def json_object(self, name: str, value: str) -> str:
        """SQL for an aggregate: the text of a JSON object with one member a row."""

    @abstractmethod
    def json_rows(self, columns: Sequence[sa.ColumnElement[Any]]) -> sa.ColumnElement[str]:
        """An aggregate: the text of a JSON array that holds an array for each row. With no rows it may be NULL."""

    @abstractmethod
    def among(self, column: sa.ColumnElement[Any], values: list[Any]) -> sa.ColumnElement[bool]:
        """`column IN values`, with all the values bound as one parameter."""

    # Many rows at once

    @abstractmethod
    def insert_rows(self, connection: sa.Connection, table: sa.Table, rows: pl.DataFrame) -> None:
        """Insert a frame whose columns are named as the table's. JSON columns hold JSON as text."""

    @abstractmethod
    def insert_blobs(self, connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
        """Insert whole rows into a table of integers and binary columns."""

    @abstractmethod
    def build_index(self, connection: sa.Connection, index: sa.Index) -> None:
        """Create an index after a bulk load."""

    # Files

    @abstractmethod
    def is_log_long(self, engine: sa.Engine) -> bool:
        """Whether the write-ahead log is due for a checkpoint."""

    @abstractmethod
    def checkpoint(self, engine: sa.Engine) -> None:
        """Copy the write-ahead log into the database, so that its space is used again."""

    @abstractmethod
    def truncate_log(self, engine: sa.Engine, wait: float) -> bool:
        """Empty the write-ahead log, which holds earlier states of rows. False if readers or writers still need it."""

    @abstractmethod
    def rewrite(self, engine: sa.Engine, largest_bytes: int) -> bool:
        """Write the database's file anew, unless it is larger than this. Whether that was done."""

    @abstractmethod
    def copy_to(self, engine: sa.Engine, target: Path) -> None:
        """Write one consistent snapshot to a new file, while writes go on."""

    @staticmethod
    def _target(connection: sa.Connection, table: sa.Table, rows: pl.DataFrame) -> str:
        return f"{table.name} ({', '.join(map(connection.dialect.identifier_preparer.quote, rows.columns))})"

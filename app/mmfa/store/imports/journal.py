"""The list of imports, and how long each can be undone.

An import is one change, so its events and ratings carry its revision, and the items and users that it added have
consecutive keys. It therefore records only what it *overwrites*: fields (see fields.py) and ratings.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from mmfa.errors import NotFoundError
from mmfa.store import bulk
from mmfa.store.database import Change, clock
from mmfa.store.tables import imports, items, overwritten_fields, overwritten_ratings, users

UNDOABLE_DAYS = 30
_UNDOABLE_SECONDS = UNDOABLE_DAYS * 86_400


class LastKeys(NamedTuple):
    """The largest keys at some moment. Whatever is added later has larger ones."""

    items: int
    users: int

    @classmethod
    def now(cls, connection: sa.Connection) -> LastKeys:
        return cls(bulk.last_key(connection, items), bulk.last_key(connection, users))


class Import(NamedTuple):
    number: int
    revision: int
    created_at: float
    files: list[str]
    counts: dict[str, int]  # what it changed, such as "events_added"; none is 0
    warnings: list[str]
    added_keys: dict[str, list[int]]  # the first and the last, by the name of the table
    undone_at: float | None

    def undoable_until(self, now: float) -> float | None:
        """None if it is too late."""
        end = self.created_at + _UNDOABLE_SECONDS
        return end if self.undone_at is None and now < end else None

    def added(self, table: sa.Table) -> sa.ColumnElement[bool]:
        """The condition for the items, or the users, that it added."""
        first, last = self.added_keys[table.name]
        return table.c.key.between(first, last)


_IMPORTS = sa.select(*imports.c[Import._fields])


def record_import(
    change: Change, before: LastKeys, files: Sequence[str], counts: Mapping[str, int], warnings: Sequence[str]
) -> int:
    """Enter the change as an import, once it has written everything. Returns its number."""
    connection, after = change.connection, LastKeys.now(change.connection)
    forget_lapsed(connection)
    number = count_imports(connection) + 1
    added_keys = {name: [last + 1, getattr(after, name)] for name, last in before._asdict().items()}
    entry = Import(number, change.revision, clock(connection), [*files], {**counts}, [*warnings], added_keys, None)
    connection.execute(imports.insert().values(entry._asdict()))
    return number


def record_ratings(change: Change, overwritten: pl.DataFrame) -> None:
    """Keep these rows of `ratings`, which the import is about to replace."""
    rows = overwritten.with_columns(import_revision=pl.lit(change.revision))
    bulk.insert_rows(change.connection, overwritten_ratings, rows)


def forget_lapsed(connection: sa.Connection) -> None:
    """Delete what was overwritten by the imports that can no longer be undone."""
    has_lapsed = imports.c.created_at <= clock(connection) - _UNDOABLE_SECONDS
    if last := connection.scalar(sa.select(sa.func.max(imports.c.revision)).where(has_lapsed)):
        for table in (overwritten_fields, overwritten_ratings):
            connection.execute(table.delete().where(table.c.import_revision <= last))


def count_imports(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(imports)).scalar_one()


def get_import(connection: sa.Connection, number: int) -> Import:
    for row in connection.execute(_IMPORTS.where(imports.c.number == number)):
        return Import._make(row)
    last = count_imports(connection)
    raise NotFoundError(f"There is no import {number}; " + (f"the last is {last}" if last else "none is recorded"))


def latest_imports(connection: sa.Connection, count: int | None = None, offset: int = 0) -> list[Import]:
    query = _IMPORTS.order_by(imports.c.number.desc()).limit(count).offset(offset)
    return list(map(Import._make, connection.execute(query)))

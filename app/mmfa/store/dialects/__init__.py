"""All that differs between SQLite and PostgreSQL. `Dialect` lists it, and each database has a file."""

from __future__ import annotations

import sqlalchemy as sa

from mmfa.errors import InvalidInputError
from mmfa.store.dialects.base import Dialect
from mmfa.store.dialects.postgresql import Postgresql
from mmfa.store.dialects.sqlite import Sqlite

__all__ = ["Dialect", "dialect_named", "dialect_of"]

_BY_NAME = {"sqlite": Sqlite(), "postgresql": Postgresql()}


def dialect_of(connection: sa.Connection) -> Dialect:
    return _BY_NAME[connection.dialect.name]


def dialect_named(backend: str) -> Dialect:
    """By the scheme of a database URL."""
    if dialect := _BY_NAME.get("postgresql" if backend == "postgres" else backend):
        return dialect
    raise InvalidInputError(f"The database must be SQLite or PostgreSQL, not {backend}")

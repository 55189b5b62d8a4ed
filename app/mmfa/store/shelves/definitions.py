"""Shelves' definitions, as JSON text. They take no revision, since a change to one calls for no training."""

from __future__ import annotations

import sqlalchemy as sa

from mmfa.errors import NotFoundError
from mmfa.store.database import Database
from mmfa.store.tables import shelves
from mmfa_core.spelling import unknown_name


def all_definitions(connection: sa.Connection) -> dict[str, str]:
    """By name, in the order of the names."""
    return dict(sorted(map(tuple, connection.execute(sa.select(shelves.c.name, shelves.c.definition)))))


def fetch_definitions(database: Database, names: list[str]) -> dict[str, str]:
    """Of those of the names that exist, in one round trip."""
    marks = ", ".join("?" * len(names))
    return dict(database.fetch(f"SELECT name, definition FROM shelves WHERE name IN ({marks})", names))


def get_definition(connection: sa.Connection, name: str) -> str:
    definition: str | None = connection.scalar(sa.select(shelves.c.definition).where(shelves.c.name == name))
    if definition is None:
        raise no_such_shelf(connection, name)
    return definition


def write_definition(connection: sa.Connection, name: str, definition: str) -> None:
    """Add or replace it. `connection` comes from `write_in_turn`, so that two writers of one name do not collide."""
    connection.execute(shelves.delete().where(shelves.c.name == name))
    connection.execute(shelves.insert().values(name=name, definition=definition))


def delete_definition(connection: sa.Connection, name: str) -> None:
    if not connection.execute(shelves.delete().where(shelves.c.name == name)).rowcount:
        raise no_such_shelf(connection, name)


def shelf_names(connection: sa.Connection) -> list[str]:
    return list(connection.scalars(sa.select(shelves.c.name)))


def no_such_shelf(connection: sa.Connection, name: str) -> NotFoundError:
    known = shelf_names(connection)
    cause = unknown_name("shelf", [name], known) if known else None
    return NotFoundError(f"name: {cause or f'there is no shelf {name!r}'}")

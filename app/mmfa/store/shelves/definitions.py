"""Shelves' definitions, as JSON text. They take no revision, since a change to one calls for no training."""

from __future__ import annotations

from typing import NamedTuple

import sqlalchemy as sa

from mmfa.errors import NotFoundError
from mmfa.store.database import Database
from mmfa.store.tables import shelves
from mmfa_core.spelling import unknown_name


class ServedShelf(NamedTuple):
    """A shelf with its running experiment, if it has one. The definitions are JSON."""

    definition: str
    experiment_key: int | None
    experiment: str  # this and the next two are empty without an experiment
    experiment_definition: str
    shelf_at_start: str


def all_definitions(connection: sa.Connection) -> dict[str, str]:
    """By name, in the order of the names."""
    return dict(sorted(map(tuple, connection.execute(sa.select(shelves.c.name, shelves.c.definition)))))


def fetch_served(database: Database, names: list[str]) -> dict[str, ServedShelf]:
    """Those of the names that exist, in one round trip."""
    query = f"""SELECT shelves.name, shelves.definition, running.key, coalesce(running.name, ''),
            coalesce(running.definition, ''), coalesce(running.shelf_at_start, '')
        FROM shelves LEFT JOIN experiments AS running ON running.shelf = shelves.name AND running.stopped_at IS NULL
        WHERE shelves.name IN ({", ".join("?" * len(names))})"""
    return {name: ServedShelf(*row) for name, *row in database.fetch(query, names)}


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

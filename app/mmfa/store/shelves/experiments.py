"""Experiments' definitions, and when each started and stopped."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from mmfa.errors import NotFoundError
from mmfa.store.database import clock
from mmfa.store.tables import experiments, participants
from mmfa_core.spelling import unknown_name

_IS_RUNNING = experiments.c.stopped_at.is_(None)


class StoredExperiment(NamedTuple):
    key: int
    name: str
    shelf: str
    definition: str  # JSON
    shares: list[float]
    shelf_at_start: str  # JSON
    started_at: float
    stopped_at: float | None
    kept: str | None


def all_experiments(connection: sa.Connection) -> list[StoredExperiment]:
    """The newest first."""
    return [StoredExperiment(*row) for row in connection.execute(sa.select(experiments).order_by(sa.desc("key")))]


def find_experiment(connection: sa.Connection, name: str) -> StoredExperiment | None:
    row = connection.execute(sa.select(experiments).filter_by(name=name)).first()
    return None if row is None else StoredExperiment(*row)


def get_experiment(connection: sa.Connection, name: str) -> StoredExperiment:
    if found := find_experiment(connection, name):
        return found
    known = connection.scalars(sa.select(experiments.c.name)).all()
    cause = unknown_name("experiment", [name], known) if known else f"there is no experiment {name!r}"
    raise NotFoundError(f"name: {cause}")


def running_on(connection: sa.Connection, shelf: str) -> str | None:
    """The name of the shelf's running experiment, if it has one."""
    return connection.execute(sa.select(experiments.c.name).filter_by(shelf=shelf).where(_IS_RUNNING)).scalar()


def versions_in_use(connection: sa.Connection) -> set[int]:
    """The model versions that running experiments name."""
    definitions = map(json.loads, connection.scalars(sa.select(experiments.c.definition).where(_IS_RUNNING)))
    return {variant.get("model") for each in definitions for variant in each["variants"].values()} - {None}


def add_experiment(
    connection: sa.Connection, name: str, shelf: str, definition: str, shares: Sequence[float], shelf_at_start: str
) -> None:
    row = {"name": name, "shelf": shelf, "definition": definition, "shares": list(shares)}
    connection.execute(experiments.insert().values(**row, shelf_at_start=shelf_at_start, started_at=clock(connection)))


def mark_stopped(connection: sa.Connection, key: int, kept: str | None) -> None:
    stopped_at = sa.func.coalesce(experiments.c.stopped_at, clock(connection))
    connection.execute(experiments.update().filter_by(key=key).values(stopped_at=stopped_at, kept=kept))


def delete_experiment(connection: sa.Connection, key: int) -> None:
    connection.execute(participants.delete().filter_by(experiment_key=key))
    connection.execute(experiments.delete().filter_by(key=key))

"""Where retraining stands: what became of the newest version, and when the next is due."""

from __future__ import annotations

import sqlalchemy as sa
from pydantic import BaseModel, Field

from mmfa.store.database import clock, read_state
from mmfa.store.log.feedback import first_active_user
from mmfa.store.models import jobs, versions
from mmfa.training.verdicts import Comparison, NotActivated


class Retraining(BaseModel):
    newest: int | None = Field(description="The newest version, which need not be the active one")
    comparison: Comparison | None = Field(description="The newest version's")
    not_activated: NotActivated | None = Field(description="Why the newest version has not been activated")
    rolled_back_from: int | None = Field(description="While this is set, scheduled retrains are stored only")
    due_at: float | None = Field(description="Of the next retrain, in seconds since 1970; null with no schedule")
    has_new_data: bool = Field(description="Since the newest version. A retrain that is due waits until there is some")


def read_retraining(connection: sa.Connection, interval: float | None) -> Retraining:
    newest = next(iter(versions.list_versions(connection)), {})
    return Retraining(
        newest=newest.get("version"),
        comparison=newest.get("comparison"),
        not_activated=newest.get("not_activated"),
        rolled_back_from=versions.rolled_back_from(connection),
        due_at=None if interval is None else _due_at(connection, interval),
        has_new_data=_has_new_data(connection),
    )


def is_due(connection: sa.Connection, interval: float) -> bool:
    """Whether the data has changed, and no worker or host has started a job within `interval` seconds."""
    return _due_at(connection, interval) <= clock(connection) and _has_new_data(connection)


def _due_at(connection: sa.Connection, interval: float) -> float:
    latest = jobs.latest_job(connection)
    return clock(connection) if latest is None else float(latest["created_at"] + interval)


def _has_new_data(connection: sa.Connection) -> bool:
    has_changed = read_state(connection)[0] != versions.newest_revision(connection)
    return has_changed and first_active_user(connection) is not None

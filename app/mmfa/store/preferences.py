"""Named choices kept with the data."""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa

from mmfa.store.tables import preferences

ATTRIBUTE_FAMILIES = "attribute_families"
EVENT_WEIGHTS = "event_weights"
IS_DEMO = "demo"
ROLLED_BACK_FROM = "rolled_back_from"


def read_preference(connection: sa.Connection, name: str, default: Any = None) -> Any:
    value = connection.execute(sa.select(preferences.c.value).where(preferences.c.name == name)).scalar()
    return default if value is None else value


def write_preference(connection: sa.Connection, name: str, value: Any) -> None:
    connection.execute(preferences.delete().where(preferences.c.name == name))
    connection.execute(preferences.insert().values(name=name, value=value))

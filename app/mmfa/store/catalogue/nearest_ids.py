"""The item that a mistyped id may have meant."""

from __future__ import annotations

import sqlalchemy as sa

from mmfa.store.tables import items
from mmfa_core.spelling import nearest

_IDS_COMPARED = 5_000  # on either side in the order of the ids; comparing a million would take many seconds


def nearest_item_id(connection: sa.Connection, given: str) -> str | None:
    """The id that is the same but for its case, or of the item with this title, or else one that is spelled alike."""
    ids = sa.select(items.c.id)
    for column in (items.c.id, items.c.title):
        same: str | None = connection.scalar(ids.where(sa.func.lower(column) == sa.func.lower(given)).limit(1))
        if same is not None:
            return same
    before = ids.where(items.c.id < given).order_by(items.c.id.desc()).limit(_IDS_COMPARED)
    after = ids.where(items.c.id > given).order_by(items.c.id).limit(_IDS_COMPARED)
    return nearest(given, [*connection.scalars(before), *connection.scalars(after)])

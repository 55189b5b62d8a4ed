"""What a search reads of the items."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.tables import deleted_items, items

TITLE_COLUMNS = pl.Schema({"key": pl.Int64, "id": pl.String, "title": pl.String, "release_date": pl.String})


def changed_titles(connection: sa.Connection, since: int) -> Iterator[pl.DataFrame]:
    """Key, id, title and release date of the items added or changed after a revision, in batches."""
    query = sa.select(*items.c[tuple(TITLE_COLUMNS)]).where(items.c.revision > since)
    return bulk.frames_of(connection, query, TITLE_COLUMNS)


def deleted_keys(connection: sa.Connection, since: int) -> list[int]:
    """Of the items deleted after a revision."""
    return list(connection.scalars(sa.select(deleted_items.c.key).where(deleted_items.c.revision > since)))

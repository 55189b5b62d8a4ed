"""Importing and exporting all items."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.log.feedback import HAS_FEEDBACK
from mmfa.store.tables import items

_FIELDS = ("title", "release_date", "genres", "hidden", "attributes")
_LOGGED = ("title", "release_date")


def store_items(change: Change, described: pl.DataFrame, titles: pl.DataFrame, ids: pl.Series) -> tuple[int, int]:
    """Store the described items, and create the rest of `ids`. Returns how many were added and updated.

    `titles` are those that a log gave, with dates: they fill gaps, and replace nothing.
    """
    rows = pl.DataFrame({"item": ids, "key": bulk.keys_of(change.connection, items, ids)})
    rows = rows.join(described, on="item", how="left", maintain_order="left")
    rows = rows.join(titles, on="item", how="left", maintain_order="left", suffix="_logged")
    new = rows.filter(pl.col("key").is_null())
    for batch in new.iter_slices(bulk.BATCH_ROWS):
        filled = batch.select(
            pl.col("item").alias("id"),
            *(pl.coalesce(name, f"{name}_logged") for name in _LOGGED),
            pl.Series("genres", [json.dumps(genres or []) for genres in batch["genres"].to_list()]),
            pl.col("hidden").fill_null(False),
            pl.col("attributes").fill_null("{}"),
            revision=pl.lit(change.revision),
        )
        bulk.insert_rows(change.connection, items, filled)
    is_told = pl.col("attributes").is_not_null() | pl.col("title_logged").is_not_null()
    known = rows.filter(pl.col("key").is_not_null(), is_told)
    return new.height, bulk.update_rows(change, items, known, _FIELDS, _merge)


def _merge(stored: bulk.Row, given: bulk.Row) -> bulk.Row:
    """What the file says replaces what is stored; where it is silent, or vaguer about the date, nothing is lost."""
    merged = {name: stored[name] if given[name] is None else given[name] for name in _FIELDS}
    merged |= {name: given[f"{name}_logged"] for name in _LOGGED if merged[name] is None}
    owner = f"Item {given['item']!r}"
    merged["attributes"] = bulk.merged_attributes(stored["attributes"], given["attributes"] or "{}", owner)
    if stored["release_date"] and stored["release_date"].startswith(merged["release_date"]):
        merged["release_date"] = stored["release_date"]
    return merged


def count_bare_with_feedback(connection: sa.Connection) -> int:
    bare = (
        items.c.title.is_(None),
        items.c.release_date.is_(None),
        sa.cast(items.c.genres, sa.Text) == "[]",
        sa.cast(items.c.attributes, sa.Text) == "{}",
    )
    return connection.execute(sa.select(sa.func.count()).select_from(items).where(*bare, HAS_FEEDBACK)).scalar_one()


def all_items(connection: sa.Connection) -> Iterator[list[dict[str, Any]]]:
    query = sa.select(items.c.id.label("item"), *items.c[_FIELDS]).order_by(items.c.key)
    for rows in connection.execute(query.execution_options(yield_per=bulk.BATCH_ROWS)).mappings().partitions():
        yield [dict(row) for row in rows]

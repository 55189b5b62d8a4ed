"""Importing and exporting all items."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.domain import limits
from mmfa.errors import InvalidInputError
from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.tables import items, ratings

_FIELDS = ("title", "release_date", "genres", "hidden", "attributes")
_BATCH_ROWS = 10_000


def store_items(change: Change, described: pl.DataFrame, ids: pl.Series) -> tuple[int, int]:
    """Store the described items, and create the rest of `ids` bare. Returns how many were added and updated."""
    keys = bulk.keys_of(change.connection, items, ids)
    rows = pl.DataFrame({"item": ids, "key": keys}).join(described, on="item", how="left", maintain_order="left")
    new = rows.filter(pl.col("key").is_null())
    for batch in new.iter_slices(_BATCH_ROWS):
        filled = batch.select(
            pl.col("item").alias("id"),
            "title",
            "release_date",
            pl.Series("genres", [json.dumps(genres or []) for genres in batch["genres"].to_list()]),
            pl.col("hidden").fill_null(False),
            pl.col("attributes").fill_null("{}"),
            revision=pl.lit(change.revision),
        )
        bulk.insert_rows(change.connection, items, filled)
    known = rows.filter(pl.col("key").is_not_null(), pl.col("attributes").is_not_null())
    return new.height, sum(_update(change, batch) for batch in known.iter_slices(_BATCH_ROWS))


def _update(change: Change, described: pl.DataFrame) -> int:
    given = {row["key"]: row for row in described.iter_rows(named=True)}
    updates = []
    for share in bulk.among(change.connection, items.c.key, described["key"]):
        for key, *fields in change.connection.execute(sa.select(items.c.key, *items.c[_FIELDS]).where(share)):
            stored = dict(zip(_FIELDS, fields, strict=True))
            merged = _merge(stored, given[key])
            if json.dumps(merged) != json.dumps(stored):  # in Python, True == 1
                updates.append(merged | {"target": key, "revision": change.revision})
    if updates:
        change.connection.execute(items.update().where(items.c.key == sa.bindparam("target")), updates)
    return len(updates)


def _merge(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """What the file says replaces what is stored; where it is silent, or vaguer about the date, nothing is lost."""
    merged = {name: stored[name] if given[name] is None else given[name] for name in _FIELDS}
    merged["attributes"] = stored["attributes"] | json.loads(given["attributes"])
    if len(merged["attributes"]) > limits.ATTRIBUTES_AN_ITEM:
        raise InvalidInputError(f"Item {given['item']!r} would have over {limits.ATTRIBUTES_AN_ITEM:,} attributes")
    if stored["release_date"] and stored["release_date"].startswith(merged["release_date"]):
        merged["release_date"] = stored["release_date"]
    return merged


def count_rated_but_bare(connection: sa.Connection) -> int:
    bare = (
        items.c.title.is_(None),
        items.c.release_date.is_(None),
        sa.cast(items.c.genres, sa.Text) == "[]",
        sa.cast(items.c.attributes, sa.Text) == "{}",
    )
    rated = sa.exists().where(ratings.c.item_key == items.c.key)
    return connection.execute(sa.select(sa.func.count()).select_from(items).where(*bare, rated)).scalar_one()


def all_items(connection: sa.Connection) -> Iterator[list[dict[str, Any]]]:
    query = sa.select(items.c.id.label("item"), *items.c[_FIELDS]).order_by(items.c.key)
    for rows in connection.execute(query.execution_options(yield_per=_BATCH_ROWS)).mappings().partitions():
        yield [dict(row) for row in rows]

"""Importing and exporting all items."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.log.feedback import HAS_FEEDBACK
from mmfa.store.tables import items

_GIVEN = ("title", "release_date", "genres", "hidden", "attributes")
FIELDS = (*_GIVEN, "hidden_by_sync")
_LOGGED = ("title", "release_date")
_IDS = pl.Schema({"item": pl.String()})


class Sync(NamedTuple):
    """The columns of a file that is the whole catalogue. A blank cell in one of them clears what is stored."""

    fields: frozenset[str]
    attributes: frozenset[str]


def plan_items(
    connection: sa.Connection, described: pl.DataFrame, titles: pl.DataFrame, ids: pl.Series, sync: Sync | None = None
) -> bulk.Plan:
    """Store the described items, and create the rest of `ids`.

    `titles` are those that a log gave, with dates: they fill gaps, and replace nothing.
    """
    rows = pl.DataFrame({"item": ids, "key": bulk.keys_of(connection, items, ids)})
    rows = rows.join(described, on="item", how="left", maintain_order="left")
    rows = rows.join(titles, on="item", how="left", maintain_order="left", suffix="_logged")
    new = rows.filter(pl.col("key").is_null())
    is_told = pl.any_horizontal(pl.col("attributes", "hidden", "title_logged").is_not_null())
    known = rows.filter(pl.col("key").is_not_null(), is_told)
    edits = bulk.edits_of(connection, items, known, FIELDS, partial(_merge, sync))
    return bulk.Plan(items, map(_as_stored, new.iter_slices(bulk.BATCH_ROWS)), edits)


def _as_stored(new: pl.DataFrame) -> pl.DataFrame:
    return new.select(
        pl.col("item").alias("id"),
        *(pl.coalesce(name, f"{name}_logged") for name in _LOGGED),
        pl.Series("genres", [json.dumps(genres or []) for genres in new["genres"].to_list()]),
        pl.col("hidden", "hidden_by_sync").fill_null(False),
        pl.col("attributes").fill_null("{}"),
    )


def _merge(sync: Sync | None, stored: bulk.Row, given: bulk.Row) -> bulk.Row:
    """What the file says replaces what is stored; where it is silent, or vaguer about the date, nothing is lost."""
    is_in_file = given["attributes"] is not None
    kept = _cleared(stored, sync) if sync and is_in_file else stored
    merged = {name: kept[name] if given[name] is None else given[name] for name in FIELDS}
    merged |= {name: given[f"{name}_logged"] for name in _LOGGED if merged[name] is None}
    merged["hidden_by_sync"] &= merged["hidden"]
    owner = f"Item {given['item']!r}"
    merged["attributes"] = bulk.merged_attributes(kept["attributes"], given["attributes"] or "{}", owner)
    if merged["release_date"] and (stored["release_date"] or "").startswith(merged["release_date"]):
        merged["release_date"] = stored["release_date"]
    return merged


def _cleared(stored: bulk.Row, sync: Sync) -> bulk.Row:
    """The item without all that the file has a column for, and back in the lists if a sync had hidden it."""
    others = {name: value for name, value in stored["attributes"].items() if name not in sync.attributes}
    back = {"hidden": stored["hidden"] and not stored["hidden_by_sync"], "hidden_by_sync": False}
    blank: bulk.Row = {"title": None, "release_date": None, "genres": [], "hidden": False, "attributes": {}}
    return stored | back | {"attributes": others} | {name: blank[name] for name in sync.fields & blank.keys()}


def ids_where(connection: sa.Connection, **fields: bool) -> pl.Series:
    """Of the items that have these values of `hidden` or `hidden_by_sync`."""
    query = sa.select(items.c.id).filter_by(**fields).order_by(items.c.key)
    return pl.concat(bulk.frames_of(connection, query, _IDS)).to_series()


def count_bare_with_feedback(connection: sa.Connection) -> int:
    bare = (
        items.c.title.is_(None),
        items.c.release_date.is_(None),
        sa.cast(items.c.genres, sa.Text) == "[]",
        sa.cast(items.c.attributes, sa.Text) == "{}",
    )
    return connection.execute(sa.select(sa.func.count()).select_from(items).where(*bare, HAS_FEEDBACK)).scalar_one()


def all_items(connection: sa.Connection) -> Iterator[list[dict[str, Any]]]:
    query = sa.select(items.c.id.label("item"), *items.c[_GIVEN]).order_by(items.c.key)
    for rows in connection.execute(query.execution_options(yield_per=bulk.BATCH_ROWS)).mappings().partitions():
        yield [dict(row) for row in rows]

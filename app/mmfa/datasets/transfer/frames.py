"""Files and the database as whole Polars frames, for the commands that work in memory."""

from __future__ import annotations

import json
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.inference import infer_types
from mmfa.datasets.reading.dataset import Dataset
from mmfa.datasets.reading.feedback import FEEDBACK, split_feedback
from mmfa.datasets.reading.items import ITEMS
from mmfa.files.formats import open_table
from mmfa.files.options import DEFAULT_OPTIONS, ReadOptions
from mmfa.files.reading import LINE
from mmfa.files.sources import Source
from mmfa.store.catalogue.bulk_items import all_items
from mmfa.store.database import Database
from mmfa.store.log.bulk_events import all_events
from mmfa.store.log.bulk_ratings import all_ratings
from mmfa.store.log.bulk_users import all_users
from mmfa_core.times.epoch import to_seconds


def read_table(path: Path, options: ReadOptions = DEFAULT_OPTIONS, text_columns: Collection[str] = ()) -> pl.DataFrame:
    """Any table, with a type for each column. `text_columns` stay text whatever they hold."""
    with open_table(Source(path), options) as table:
        rows = table.whole().drop(LINE)
    if not table.has_header and options.header is None:
        table.reading.assume("no header, so the columns are called 1, 2, 3...; pass --header if the first row is one")
    others = pl.DataFrame([column for column in rows if column.name not in text_columns])
    typed = infer_types(others, table.reading, typed=table.typed, with_dates=True)
    return pl.DataFrame({name: typed[name] if name in typed else as_text(rows[name]) for name in rows.columns})


class Frames(NamedTuple):
    """A data set as an import stores it. Attributes are JSON objects as text, and times are seconds since 1970."""

    events: pl.DataFrame  # user, item, rating, timestamp, event, value, order, revenue; a guest has no user
    items: pl.DataFrame  # item, title, release_date, genres, attributes
    users: pl.DataFrame  # user, attributes; only those who are described


def read_frames(dataset: Dataset) -> Frames:
    described, users = dataset.read_items(), dataset.read_users()
    no_rows = FEEDBACK.to_frame().drop("title", "release_date")
    ratings, events = split_feedback(pl.concat([no_rows, *dataset.read_feedback()]))
    feedback = _as_one(ratings, events.with_columns(to_seconds(events["timestamp"]))).drop("id", "list")
    ids = pl.concat([described["item"], feedback["item"]]).unique(maintain_order=True).to_frame()
    items = ids.join(described, on="item", how="left", maintain_order="left")
    items = items.join(dataset.titles.commonest(), on="item", how="left", maintain_order="left")
    filled = (pl.coalesce(name, f"{name}_right") for name in ("title", "release_date"))
    return Frames(feedback, items.select("item", *filled, pl.col("genres").fill_null([]), "attributes"), users)


def stored_frames(database: Database) -> Frames:
    with database.read() as connection:
        events = pl.concat(batch.drop("id", "list") for batch in all_events(connection))
        feedback = _as_one(pl.concat(all_ratings(connection)), events)
        items = [
            pl.DataFrame([item | {"attributes": json.dumps(item["attributes"])} for item in batch], ITEMS)
            for batch in all_items(connection)
        ]
        return Frames(feedback, pl.concat([ITEMS.to_frame(), *items]).drop("hidden"), pl.concat(all_users(connection)))


def _as_one(ratings: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([ratings.cast({"timestamp": pl.Float64}), events], how="diagonal")

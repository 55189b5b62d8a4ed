"""Files as Polars frames, for the commands that work without a database."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.inference import infer_types
from mmfa.datasets.dataset import Dataset
from mmfa.datasets.ratings import RATINGS, latest_of_each_pair
from mmfa.files.formats import open_table
from mmfa.files.options import DEFAULT_OPTIONS, ReadOptions
from mmfa.files.reading import LINE
from mmfa.files.sources import Source


def read_table(path: Path, options: ReadOptions = DEFAULT_OPTIONS, text_columns: Collection[str] = ()) -> pl.DataFrame:
    """Any table, with a type for each column. `text_columns` stay text whatever they hold."""
    with open_table(Source(path), options) as table:
        rows = table.whole().drop(LINE)
    if not table.has_header and options.header is None:
        table.reading.assume("no header, so the columns are called 1, 2, 3...; pass --header if the first row is one")
    others = pl.DataFrame([column for column in rows if column.name not in text_columns])
    typed = infer_types(others, table.reading, typed=table.typed, with_dates=True)
    return pl.DataFrame({name: typed[name] if name in typed else as_text(rows[name]) for name in rows.columns})


def read_dataset(
    path: Path | None = None,
    *,
    ratings: Path | None = None,
    items: Path | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """(ratings, items) as an import would store them, with the attributes as JSON text."""
    dataset = Dataset.locate(path, ratings, items, options)
    described = dataset.read_items()
    rated = latest_of_each_pair(pl.concat([RATINGS.to_frame(), *dataset.read_ratings()]))
    bare = (
        rated.select("item").unique(maintain_order=True).join(described, on="item", how="anti", maintain_order="left")
    )
    catalogue = pl.concat([described, bare], how="diagonal").with_columns(pl.col("genres").fill_null([]))
    return rated, catalogue.drop("hidden")

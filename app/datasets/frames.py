"""Files as Polars frames, for the commands that work without a database."""

from __future__ import annotations

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import polars as pl

from app.datasets.dataset import Dataset
from app.datasets.inference import infer_types, list_column
from app.datasets.items import ITEMS
from app.datasets.json_lines import json_column
from app.datasets.options import DEFAULT_OPTIONS, ReadOptions
from app.datasets.ratings import RATINGS, latest_of_each_pair
from app.datasets.reader import open_table
from app.datasets.reading import LINE
from app.datasets.sources import Source
from app.datasets.values import as_text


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
    """(ratings, items) as an import would store them, in the form that `Recommender.fit` takes."""
    dataset = Dataset.locate(path, ratings, items, options)
    described = dataset.read_items()
    rated = latest_of_each_pair(pl.concat([RATINGS.to_frame(), *dataset.read_ratings()]))
    bare = (
        rated.select("item").unique(maintain_order=True).join(described, on="item", how="anti", maintain_order="left")
    )
    catalogue = pl.concat([described, bare], how="diagonal").with_columns(pl.col("genres").fill_null([]))
    return rated, catalogue.drop("hidden", "attributes").with_columns(_attribute_columns(catalogue["attributes"]))


def _attribute_columns(attributes: pl.Series) -> list[pl.Series]:
    objects = [json.loads(text or "{}") for text in attributes]
    names = sorted({name for entry in objects for name in entry})
    columns = {name: [entry.get(name) for entry in objects] for name in names}
    return [_attribute_column(cells).alias(f"{name}_" if name in ITEMS else name) for name, cells in columns.items()]


def _attribute_column(cells: list[Any]) -> pl.Series:
    is_list = all(isinstance(cell, list) for cell in cells if cell is not None)
    return list_column(cells) if is_list else json_column(cells)

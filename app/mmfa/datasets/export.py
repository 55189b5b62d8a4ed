"""Giving the data back, as two CSV files that import again without loss."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import polars as pl

from mmfa.datasets.columns.cells import MISSING
from mmfa.datasets.items import ITEMS
from mmfa.files.spreadsheet import write_csv
from mmfa.files.writing import counted
from mmfa.store.bulk_items import all_items
from mmfa.store.bulk_ratings import all_ratings
from mmfa.store.database import Database
from mmfa_core.archive import written_whole

_ITEM_CELLS = pl.Schema({**ITEMS, "genres": pl.String()})


def export(database: Database, folder: Path) -> dict[str, int]:
    """Write ratings.csv and items.csv from one snapshot, and count their rows."""
    folder.mkdir(parents=True, exist_ok=True)
    with (
        database.read() as connection,
        written_whole(folder / "ratings.csv") as ratings,
        written_whole(folder / "items.csv") as items,
    ):
        return {
            "ratings": _write(map(_rating_cells, all_ratings(connection)), ratings),
            "items": _write(_item_cells(all_items(connection)), items),
        }


def _write(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> int:
    heights: list[int] = []
    file.write(codecs.BOM_UTF8)  # without it, Excel reads a legacy code page
    write_csv(counted(frames, heights), file)
    return sum(heights)


def _rating_cells(ratings: pl.DataFrame) -> pl.DataFrame:
    return ratings.with_columns(pl.from_epoch("timestamp", "s").dt.strftime("%Y-%m-%dT%H:%M:%SZ"))


def _item_cells(batches: Iterable[list[dict[str, Any]]]) -> Iterator[pl.DataFrame]:
    yield _ITEM_CELLS.to_frame()
    for items in batches:
        for item in items:
            item["genres"] = _genre_cell(item["genres"])
            item["attributes"] = json.dumps(item["attributes"], ensure_ascii=False) if item["attributes"] else None
        yield pl.DataFrame(items, _ITEM_CELLS)


def _genre_cell(genres: list[str]) -> str | None:
    """`Drama|Sci-Fi`, or a JSON list if that could be read back as anything else."""
    if any(re.search(r"[|,;\[]", genre) or genre.lower() in (*MISSING, "nan") for genre in genres):
        return json.dumps(genres, ensure_ascii=False)
    return "|".join(genres) or None

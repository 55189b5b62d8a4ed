"""Giving the data back, as CSV files that import again without loss."""

from __future__ import annotations

import codecs
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import polars as pl

from mmfa.datasets.columns.cells import MISSING
from mmfa.datasets.reading.folders import SETUP_FILE
from mmfa.datasets.reading.items import ITEMS
from mmfa.datasets.transfer.setup import Setup
from mmfa.files.sources import first_bytes
from mmfa.files.spreadsheet import write_csv
from mmfa.files.writing import counted
from mmfa.store.catalogue.bulk_items import all_items
from mmfa.store.database import Database
from mmfa.store.log.bulk_events import all_events
from mmfa.store.log.bulk_ratings import all_ratings
from mmfa.store.log.bulk_users import all_users
from mmfa_core.archive import written_whole
from mmfa_core.times.epoch import from_seconds

_ALWAYS_WRITTEN = ("ratings", "items")
_EXPORTED_HEADER = re.compile(
    codecs.BOM_UTF8 + rb"user,(?:item,event,value,timestamp(?:,order,revenue,id,list)?|attributes)\n|{\s*mmfa_export:"
)
_ITEM_CELLS = pl.Schema({**ITEMS, "genres": pl.String()})


def export(database: Database, folder: Path) -> dict[str, int]:
    """Write ratings.csv and items.csv, and events.csv, users.csv and mmfa.json if there are any. Returns their rows.

    They come from one snapshot, and replace those of an earlier export only when all are written.
    """
    folder.mkdir(parents=True, exist_ok=True)
    counts = {}
    with database.read() as connection, ExitStack() as files:
        tables = {
            "ratings": map(_with_iso_times, all_ratings(connection)),
            "items": _item_cells(all_items(connection)),
            "events": map(_with_iso_times, all_events(connection)),
            "users": all_users(connection),
        }
        for name, frames in tables.items():
            first = list(itertools.islice(frames, 2))  # the first of all is empty
            if len(first) > 1 or name in _ALWAYS_WRITTEN:
                file = files.enter_context(written_whole(folder / f"{name}.csv"))
                counts[name] = _write(itertools.chain(first, frames), file)
        if has_setup := (setup := Setup.of_database(connection).as_json()) != Setup().as_json():
            files.enter_context(written_whole(folder / SETUP_FILE)).write(setup.encode())
    for name in tables.keys() - counts.keys():
        _remove_if_exported(folder / f"{name}.csv")
    if not has_setup:
        _remove_if_exported(folder / SETUP_FILE)
    return counts


def _remove_if_exported(path: Path) -> None:
    """An earlier export's file would bring erased users back. Anybody else's file of that name stays."""
    if path.is_file() and _EXPORTED_HEADER.match(first_bytes(path, 100).replace(b'"', b"")):
        path.unlink()


def _write(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> int:
    heights: list[int] = []
    file.write(codecs.BOM_UTF8)  # without it, Excel reads a legacy code page
    write_csv(counted(frames, heights), file)
    return sum(heights)


def _with_iso_times(feedback: pl.DataFrame) -> pl.DataFrame:
    times = from_seconds(feedback["timestamp"].cast(pl.Float64))
    return feedback.with_columns(times.dt.strftime("%Y-%m-%dT%H:%M:%S%.fZ"))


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

"""Ratings and items from wherever they are: two files, two frames, or a folder or zip such as MovieLens's."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePath

import polars as pl

from mmfa.datasets import movielens
from mmfa.datasets.columns.roles import ITEM_ROLES, RATING_ROLES, TAG_ROLES, Roles, check_told_columns
from mmfa.datasets.items import ITEMS, read_items
from mmfa.datasets.ratings import ScaleCheck, rating_batches
from mmfa.errors import InvalidInputError
from mmfa.files.formats import open_table
from mmfa.files.options import DEFAULT_OPTIONS, ReadOptions
from mmfa.files.reading import Reading, Table
from mmfa.files.sources import Source, is_archive, list_sources

_STEMS = {"ratings": ("ratings", "u.data"), "items": ("movies", "items", "u.item"), "tags": ("tags",)}
_SUFFIXES = ("", ".csv", ".dat", ".tsv", ".txt", ".jsonl", ".parquet", ".xlsx")


@dataclass
class Dataset:
    """Where the data is. As it is read, `readings` gathers how each file was understood."""

    ratings: Source | pl.DataFrame | None = None
    items: Source | pl.DataFrame | None = None
    tags: Source | None = None
    options: ReadOptions = DEFAULT_OPTIONS
    readings: list[Reading] = field(default_factory=list)
    repeated_items: int = 0

    @classmethod
    def locate(cls, path: Path | None, ratings: Path | None, items: Path | None, options: ReadOptions) -> Dataset:
        """`path` is a folder or zip whose files have the usual names, or one ratings file."""
        if path is None and ratings is None and items is None:
            raise InvalidInputError("Name a MovieLens folder or zip, or files with --ratings and --items")
        if path is not None and ratings is not None:
            raise InvalidInputError(f"Name either {path} or --ratings, not both")
        found = {} if path is None else _find_files(path)
        found |= {kind: Source(file) for kind, file in (("ratings", ratings), ("items", items)) if file}
        if path is not None and "ratings" not in found:
            options.warn(f"{path} has no ratings file, so only its items are read")
        return cls(found.get("ratings"), found.get("items"), found.get("tags"), options)

    def read_items(self) -> pl.DataFrame:
        """One row an item, with the columns of `ITEMS`. Of an item's rows, the last counts."""
        if self.items is None:
            return ITEMS.to_frame()
        with self._open(self.items, ITEM_ROLES, self.options) as table:
            rows = read_items(movielens.name_columns(table) if movielens.is_100k_items(self.items) else table)
        items = table.reading.remember_first(rows).unique("item", keep="last", maintain_order=True)
        self.repeated_items = rows.height - items.height
        return items if self.tags is None else self._with_tags(items, self.tags)

    def read_ratings(self, check_scale: ScaleCheck | None = None) -> Iterator[pl.DataFrame]:
        """Batches with the columns of `RATINGS`. Call it after `read_items`, since it checks the flags for both."""
        if self.ratings is not None:
            with self._open(self.ratings, RATING_ROLES, self.options) as table:
                yield from map(table.reading.remember_first, rating_batches(table, check_scale))
        check_told_columns(self.options, self.readings)

    def _with_tags(self, items: pl.DataFrame, source: Source) -> pl.DataFrame:
        # Tags are free text and a by-product, so an odd one is no reason to refuse the ratings.
        with self._open(source, TAG_ROLES, replace(self.options, skip_bad_rows=True)) as table:
            tags = dict(movielens.read_tags(table).iter_rows())
        tagged = [
            json.dumps({"tags": tags[item]} | json.loads(attributes)) if item in tags else attributes
            for item, attributes in items.select("item", "attributes").iter_rows()
        ]
        return items.with_columns(pl.Series("attributes", tagged, pl.String))

    @contextmanager
    def _open(self, source: Source | pl.DataFrame, roles: Roles, options: ReadOptions) -> Iterator[Table]:
        options = movielens.options_for(source, options)
        with open_table(source, options, partial(roles.is_header, options)) as table:
            self.readings.append(table.reading)
            yield table


def _find_files(path: Path) -> dict[str, Source]:
    if not path.is_dir() and not is_archive(path):
        return {"ratings": Source(path)}
    sources = list_sources(path)
    found = {}
    for kind, stems in _STEMS.items():
        names = {stem + suffix + packing for stem in stems for suffix in _SUFFIXES for packing in ("", ".gz", ".zip")}
        matches = [source for source in sources if source.file_name.lower() in names]
        nearest = [source for source in matches if _depth(source) == min(map(_depth, matches))]
        if len(nearest) > 1:
            raise InvalidInputError(
                f"Both {nearest[0]} and {nearest[1]} could be the {kind}: name the files with --ratings and --items"
            )
        if nearest:
            found[kind] = nearest[0]
    if found.keys() & {"ratings", "items"}:
        return found
    if len(sources) == 1 and sources[0].member:
        return {"ratings": sources[0]}
    raise InvalidInputError(
        f"{path} has no ratings.csv, ratings.dat, u.data, movies.csv, movies.dat, items.csv or the like: "
        "name the files with --ratings and --items"
    )


def _depth(source: Source) -> int:
    return len(PurePath(source.member or source.path).parts)

"""A table to fit: a frame in memory, or Parquet files that are read a partition at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mmfa_core.arrays import Integers
from mmfa_core.errors import InputError
from mmfa_core.frames import as_table

_PARTITION_ROWS = 1 << 17


class Partition(NamedTuple):
    first_row: int
    rows: int
    read: Callable[[], pl.DataFrame]  # small enough to send to a worker, unless the table is a frame


@dataclass(frozen=True)
class TableSource:
    whole: pl.LazyFrame
    names: list[str]
    partitions: Sequence[Partition]

    @classmethod
    def of(cls, table: Any) -> TableSource:
        if isinstance(table, str | PathLike):
            return _parquet(Path(table))
        frame = as_table(table)
        return cls(frame.lazy(), frame.columns, _partitions(frame.height, lambda *span: frame.slice(*span).clone))

    @property
    def height(self) -> int:
        return sum(partition.rows for partition in self.partitions)

    def column(self, name: str) -> pl.Series:
        return _collect(self.whole.select(pl.nth(self.names.index(name)))).to_series()

    def read(self) -> pl.DataFrame:
        return _collect(self.whole)

    def rows(self, ascending: Integers) -> list[pl.DataFrame]:
        cuts = np.searchsorted(ascending, [partition.first_row for partition in self.partitions[1:]])
        shares = zip(self.partitions, np.split(ascending, cuts), strict=True)
        return [partition.read()[rows - partition.first_row] for partition, rows in shares if len(rows)]


def _partitions(height: int, reader: Callable[[int, int], Callable[[], pl.DataFrame]]) -> list[Partition]:
    spans = ((first, min(_PARTITION_ROWS, height - first)) for first in range(0, height, _PARTITION_ROWS))
    return [Partition(*span, reader(*span)) for span in spans]


def _parquet(path: Path) -> TableSource:
    path = path.absolute()
    files = sorted(path.rglob("*.parquet")) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path} holds no .parquet file")
    whole = _scan(files)
    height = _collect(whole.select(pl.len())).item()
    return TableSource(whole, whole.collect_schema().names(), _partitions(height, partial(partial, _read, files)))


def _scan(files: list[Path]) -> pl.LazyFrame:
    """Folders such as `day=Monday` give a column."""
    return pl.scan_parquet(files, glob=False, hive_partitioning=len({file.parent for file in files}) > 1)


def _read(files: list[Path], first: int, rows: int) -> pl.DataFrame:
    return _collect(_scan(files).slice(first, rows))


def _collect(query: pl.LazyFrame) -> pl.DataFrame:
    try:
        return query.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"the Parquet table cannot be read: {str(error).splitlines()[0]}") from None

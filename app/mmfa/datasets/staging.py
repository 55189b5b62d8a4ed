"""Feedback on its way to the database: numbered and sorted on disk, so that memory stays flat."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

PART_ROWS = 500_000
_ROW_GROUP = 16_384


class Numbering:
    """Numbers ids from 0, in the order in which they first come."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def ids(self) -> pl.Series:
        return pl.Series("id", list(self._numbers), pl.String)

    def number(self, ids: pl.Series) -> pl.Series:
        distinct, known = ids.unique(maintain_order=True), self._numbers
        numbers = pl.Series([known.setdefault(text, len(known)) for text in distinct.to_list()], dtype=pl.UInt32)
        return ids.replace_strict(distinct, numbers, return_dtype=pl.UInt32)


class StagedFeedback:
    """An external sort. Each batch is saved sorted by user; a part then takes its range of users from every batch."""

    def __init__(self, folder: Path, described_users: pl.Series, described_items: pl.Series) -> None:
        self.users, self.items = Numbering(), Numbering()
        self.users.number(described_users)
        self.items.number(described_items)
        self.rows = 0
        self.event_types: set[str | None] = {None}
        self.range: tuple[float, float] | None = None  # of the ratings
        self.names_described_items = False
        self._described_items = len(self.items)
        self._folder = folder
        self._batches: list[tuple[Path, range]] = []
        self._rows_a_user = np.zeros(len(self.users), np.int64)

    def add(self, batch: pl.DataFrame) -> None:
        """Each row gets its `place` in the file, which keeps the order of events that have one time or none."""
        if batch.is_empty():
            return
        batch = batch.with_columns(user=self.users.number(batch["user"]), item=self.items.number(batch["item"]))
        batch = batch.with_row_index("place", self.rows).sort("user", maintain_order=True)
        path = self._folder / f"batch-{len(self._batches)}.parquet"
        batch.write_parquet(path, compression="lz4", row_group_size=_ROW_GROUP)
        self._batches.append((path, range(batch["user"][0], batch["user"][-1] + 1)))
        counts = np.bincount(batch["user"].to_numpy(), minlength=len(self.users))
        counts[: len(self._rows_a_user)] += self._rows_a_user
        self._rows_a_user = counts
        self.rows += batch.height
        self.names_described_items |= (batch["item"] < self._described_items).any()
        self.event_types.update(batch.filter("is_event")["event"].unique())
        if len(ratings := batch["rating"].drop_nulls().to_numpy()):
            ends = (float(ratings.min()), float(ratings.max()), *(self.range or ()))
            self.range = min(ends), max(ends)

    def parts(self) -> Iterator[pl.DataFrame]:
        """The rows, with all of a user's in one part and in the file's order."""
        active = np.flatnonzero(self._rows_a_user)
        part_of_user = (self._rows_a_user.cumsum() - self._rows_a_user)[active] // PART_ROWS
        starts = active[np.unique(part_of_user, return_index=True)[1]].tolist()
        for start, stop in zip(starts, [*starts[1:], len(self.users)], strict=False):
            paths = [path for path, users in self._batches if users.start < stop and start < users.stop]
            yield pl.scan_parquet(paths, glob=False).filter(pl.col("user").is_between(start, stop - 1)).collect()

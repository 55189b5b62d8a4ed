"""Feedback on its way to the database: numbered and sorted on disk, so that memory stays flat."""

from __future__ import annotations

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np
import polars as pl

from mmfa.store.log.bulk_events import DETAILS

PART_ROWS = 500_000
NO_USER = ""  # stands in for the user of a guest's order line; no id is empty
_ROW_GROUP = 16_384


def save_frame(rows: pl.DataFrame, path: Path) -> None:
    """Python writes the file, since Polars reports a full disk as an error like any other."""
    rows.write_parquet(packed := BytesIO(), compression="lz4", row_group_size=_ROW_GROUP)
    path.write_bytes(packed.getbuffer())


class Numbering:
    """Numbers ids from 0, in the order in which they first come.

    It merges sorted hashes, since a hash table of a million ids would miss the processor's cache at every row.
    """

    def __init__(self) -> None:
        self._start(seed=0)

    def __len__(self) -> int:
        return len(self.ids)

    def number(self, ids: pl.Series) -> pl.Series:
        count, numbers = len(self), self._by_hash(ids)
        if self.ids.gather(numbers).equals(ids):
            return numbers
        known = self.ids.head(count)  # two ids share a hash
        self._start(self._seed + 1)
        return self.number(pl.concat([known, ids])).slice(count)

    def _start(self, seed: int) -> None:
        self.ids, self._seed = pl.Series("id", [], pl.String), seed
        self._hashes, self._numbers = np.zeros(0, np.uint64), np.zeros(0, np.uint32)

    def _by_hash(self, ids: pl.Series) -> pl.Series:
        hashes, places = np.unique(ids.hash(self._seed).to_numpy(), return_inverse=True)
        at = self._hashes.searchsorted(hashes)
        is_new = at == self._hashes.searchsorted(hashes, "right")
        new_rows = np.flatnonzero(is_new[places])
        firsts = np.sort(new_rows[np.unique(places[new_rows], return_index=True)[1]])
        numbers = np.empty(len(hashes), np.uint32)
        numbers[~is_new], numbers[places[firsts]] = self._numbers[at[~is_new]], len(self) + np.arange(len(firsts))
        self._hashes = np.insert(self._hashes, at[is_new], hashes[is_new])
        self._numbers = np.insert(self._numbers, at[is_new], numbers[is_new])
        # Through Python, because a Polars string would keep its whole batch's text alive.
        self.ids.extend(pl.Series(ids.gather(firsts).to_list(), dtype=pl.String))
        return pl.Series(ids.name, numbers[places])


def _widened(ends: tuple[float, float] | None, numbers: pl.Series) -> tuple[float, float] | None:
    if not len(known := numbers.drop_nulls().to_numpy()):
        return ends
    candidates = (float(known.min()), float(known.max()), *(ends or ()))
    return min(candidates), max(candidates)


class StagedFeedback:
    """An external sort. Each batch is saved sorted by user; a part then takes its range of users from every batch."""

    def __init__(self, folder: Path, described_users: pl.Series, described_items: pl.Series) -> None:
        self.users, self.items = Numbering(), Numbering()
        self.users.number(described_users)
        self.items.number(described_items)
        self.rows = 0
        self.guests = 0  # rows without a user
        self.period: tuple[float, float] | None = None  # in seconds since 1970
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
        self.guests += batch["user"].null_count()
        users, items = self.users.number(batch["user"].fill_null(NO_USER)), self.items.number(batch["item"])
        unsaid = {name: pl.lit(None, dtype) for name, dtype in DETAILS.items() if name not in batch}
        batch = batch.with_columns(user=users, item=items, **unsaid)
        batch = batch.with_row_index("place", self.rows).sort("user", maintain_order=True)
        path = self._folder / f"batch-{len(self._batches)}.parquet"
        save_frame(batch, path)
        self._batches.append((path, range(batch["user"][0], batch["user"][-1] + 1)))
        counts = np.bincount(batch["user"].to_numpy(), minlength=len(self.users))
        counts[: len(self._rows_a_user)] += self._rows_a_user
        self._rows_a_user = counts
        self.rows += batch.height
        self.names_described_items |= (batch["item"] < self._described_items).any()
        self.event_types.update(batch.filter("is_event")["event"].unique())
        self.range = _widened(self.range, batch["rating"])
        self.period = _widened(self.period, batch["timestamp"].dt.epoch("s"))

    def parts(self) -> Iterator[pl.DataFrame]:
        """The rows, with all of a user's in one part and in the file's order."""
        active = np.flatnonzero(self._rows_a_user)
        part_of_user = (self._rows_a_user.cumsum() - self._rows_a_user)[active] // PART_ROWS
        starts = active[np.unique(part_of_user, return_index=True)[1]].tolist()
        for start, stop in zip(starts, [*starts[1:], len(self.users)], strict=False):
            paths = [path for path, users in self._batches if users.start < stop and start < users.stop]
            yield pl.scan_parquet(paths, glob=False).filter(pl.col("user").is_between(start, stop - 1)).collect()

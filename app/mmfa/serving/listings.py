"""What a list shows of each item, and each id's row, packed into a few arrays with no Python object for an item."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import orjson

from mmfa.store.catalogue.items import Item
from mmfa_core.arrays import Array, Integers
from mmfa_core.storable import storable


class Listing(NamedTuple):
    id: str
    title: str | None
    release_date: str | None
    genres: list[str]


@storable("listings")
@dataclass(frozen=True)
class Listings:
    """The arrays hold the items as they were when a version was loaded, and two dicts those written since."""

    text: Array  # uint8: each listing as a JSON array
    starts: Integers  # (items,) by row, in `text`
    sizes: Integers  # (items,)
    id_hashes: Array  # uint64, ascending
    id_rows: Integers  # the row of each of `id_hashes`
    _newer: dict[int, bytes] = field(default_factory=dict, init=False)
    _newer_rows: dict[str, int] = field(default_factory=dict, init=False)

    def __getitem__(self, row: int) -> Listing:
        return Listing._make(self.of([row])[0])

    def of(self, rows: Iterable[int]) -> list[list[Any]]:
        """The fields of each row's `Listing`, decoded all at once."""
        (text, starts, sizes), newer = self._views, self._newer.get
        encoded = [newer(row) or text[starts[row] : starts[row] + sizes[row]] for row in rows]
        fields: list[list[Any]] = orjson.loads(b"[%b]" % b",".join(encoded))
        return fields

    def rows_of(self, ids: Sequence[str]) -> Integers:
        """The latest row that each id has had, or -1."""
        rows = np.full(len(ids), -1, np.int64)
        if len(self.id_hashes):
            hashes = _hashes(ids)
            places = self.id_hashes.searchsorted(hashes).clip(max=len(self.id_hashes) - 1)
            rows = np.where(self.id_hashes[places] == hashes, self.id_rows[places], rows)
        for place, item in enumerate(ids if self._newer_rows else ()):
            rows[place] = self._newer_rows.get(item, rows[place])
        return rows

    def update(self, rows: Integers, items: Iterable[Item]) -> None:
        """In place, which does no harm to a list under way: a row is always the same item."""
        for row, item in zip(rows.tolist(), items, strict=True):
            self._newer[row], self._newer_rows[item.id] = _encoded(item), row

    @cached_property
    def _views(self) -> tuple[memoryview, memoryview, memoryview]:
        """Indexing these takes a fraction of the time that indexing an array does."""
        return self.text.data, self.starts.data, self.sizes.data


class ListingsBuilder:
    """Packs a whole catalogue, a batch at a time."""

    def __init__(self) -> None:
        self._text = bytearray()
        self._batches = [(np.zeros(0, np.int32), np.zeros(0, np.int32), _hashes([]))]

    def add(self, rows: Integers, items: Sequence[Item]) -> None:
        encoded = [_encoded(item) for item in items]
        self._text += b"".join(encoded)
        self._batches.append((rows, np.array(list(map(len, encoded)), np.int32), _hashes([item.id for item in items])))

    def finish(self, length: int) -> Listings:
        rows, sizes, hashes = map(np.concatenate, zip(*self._batches, strict=True))
        starts_by_row, sizes_by_row, order = np.zeros(length, np.int64), np.zeros(length, np.int32), hashes.argsort()
        starts_by_row[rows], sizes_by_row[rows] = sizes.cumsum(dtype=np.int64) - sizes, sizes
        return Listings(np.frombuffer(self._text, np.uint8), starts_by_row, sizes_by_row, hashes[order], rows[order])


def _encoded(item: Item) -> bytes:
    # A copy, since orjson leaves a kilobyte of spare room in its result.
    return bytes(memoryview(orjson.dumps([item.id, item.title, item.release_date, item.genres])))


def _hashes(ids: Iterable[str]) -> Array:
    """64 bits each: the chance that any two of a million ids collide is 3 in 100 million."""
    return np.frombuffer(b"".join([hashlib.blake2b(each.encode(), digest_size=8).digest() for each in ids]), np.uint64)

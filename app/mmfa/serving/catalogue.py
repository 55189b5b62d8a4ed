"""The items by row, as lists need them: what to show, and what to filter by."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from mmfa.domain.genres import normalise_genre
from mmfa.store.histories import rows_by_key
from mmfa.store.items import Item
from mmfa_core.arrays import Floats, Integers, Mask


class Entry(NamedTuple):
    key: int
    id: str
    title: str | None
    release_date: str | None
    genres: list[str]
    hidden: bool

    @classmethod
    def of(cls, item: Item) -> Entry:
        return cls(item.key, item.id, item.title, item.release_date, item.genres, item.hidden)


class Filters(Protocol):
    genre: list[str]
    exclude: list[str]
    year_from: int | None
    year_to: int | None
    cold: Literal["only", "never"] | None


class Catalogue:
    """Never changed once made, so that threads can share it. A deleted item's row is None."""

    def __init__(self, entries: list[Entry | None], rows_by_id: dict[str, int], rows: Integers, shown: Mask) -> None:
        self.entries, self.rows_by_id, self.rows_by_key, self.shown = entries, rows_by_id, rows, shown

    @classmethod
    def reserving(cls, keys: Integers) -> Catalogue:
        """With an empty row for each of a model's items."""
        return cls([None] * len(keys), {}, rows_by_key(keys, np.arange(len(keys))), np.zeros(len(keys), bool))

    def __getitem__(self, row: int) -> Entry:
        entry = self.entries[row]
        assert entry is not None, "a deleted item is never eligible"
        return entry

    def row_of_key(self, key: int) -> int:
        """-1 if there is none."""
        return int(self.rows_by_key[key]) if key < len(self.rows_by_key) else -1

    def updated(self, changed: Iterable[Entry], deleted_keys: Sequence[int]) -> Catalogue:
        """New items take the next free rows."""
        news = [entry for entry in changed if (row := self.row_of_key(entry.key)) < 0 or self.entries[row] != entry]
        gone = [(key, row) for key in deleted_keys if (row := self.row_of_key(key)) >= 0]
        if not news and not gone:
            return self
        entries, rows_by_id, shown = list(self.entries), dict(self.rows_by_id), np.pad(self.shown, (0, len(news)))
        more_keys = max((entry.key + 2 - len(self.rows_by_key) for entry in news), default=0)
        rows = np.pad(self.rows_by_key, (0, max(more_keys, 0)), constant_values=-1)
        for key, row in gone:
            if (entry := entries[row]) is not None:
                del rows_by_id[entry.id]
            entries[row], rows[key], shown[row] = None, -1, False
        for entry in news:
            if (row := int(rows[entry.key])) < 0:
                row = rows[entry.key] = len(entries)
                entries.append(None)
            entries[row], rows_by_id[entry.id], shown[row] = entry, row, not entry.hidden
        return Catalogue(entries, rows_by_id, rows, shown[: len(entries)])

    def eligible(self, filters: Filters, is_cold: Mask) -> Mask:
        """Several genres mean any of them. An item with no date passes no filter on years."""
        eligible = self.shown.copy()
        if filters.genre:
            has_genre = np.zeros_like(eligible)
            for genre in filters.genre:
                has_genre[self._rows_by_genre.get(normalise_genre(genre).casefold(), [])] = True
            eligible &= has_genre
        if filters.year_from is not None:
            eligible &= self._years >= filters.year_from
        if filters.year_to is not None:
            eligible &= self._years <= filters.year_to
        if filters.cold:
            eligible &= is_cold == (filters.cold == "only")
        if filters.exclude:
            eligible[[self.rows_by_id[item] for item in filters.exclude if item in self.rows_by_id]] = False
        return eligible

    def commonest_genres(self, count: int) -> list[str]:
        commonest = sorted(self._rows_by_genre, key=lambda genre: -len(self._rows_by_genre[genre]))[:count]
        return sorted(map(normalise_genre, commonest))

    @cached_property
    def _rows_by_genre(self) -> dict[str, Integers]:
        rows: dict[str, list[int]] = {}
        for row, entry in enumerate(self.entries):
            for genre in entry.genres if entry else ():
                rows.setdefault(genre.casefold(), []).append(row)
        return {genre: np.array(found) for genre, found in rows.items()}

    @cached_property
    def _years(self) -> Floats:
        return np.array([int(e.release_date[:4]) if e and e.release_date else np.nan for e in self.entries])

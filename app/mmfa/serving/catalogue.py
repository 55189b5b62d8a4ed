"""The items by row, as lists need them: what to show, and what to filter by."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mmfa.errors import InvalidInputError
from mmfa.serving.listings import Listing, Listings, ListingsBuilder
from mmfa.serving.queries import Filters
from mmfa.store.catalogue.items import Item, no_such_item
from mmfa_core.arrays import Array, Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.recommender import AttributeIndex, Twins
from mmfa_core.storable import storable


@storable("catalogue")
@dataclass(frozen=True)
class Catalogue:
    """Threads share it, so a change makes another. That copies the first three tables at most: 6 bytes an item."""

    rows_by_key: Integers  # -1 for a key that has no row, as its last entry always is
    present: Mask  # (items,): a deleted item keeps its row, empty
    shown: Mask  # (items,): present, and not hidden
    listings: Listings
    index: AttributeIndex
    twins: Twins = field(default_factory=Twins)

    @classmethod
    def of(cls, batches: Iterable[Sequence[Item]], first_keys: Integers) -> Catalogue:
        """Of all the items. The first rows are those of `first_keys`, a model's items, and the others follow."""
        rows_by_key = np.full(first_keys.max(initial=0) + 2, -1, np.int32)
        rows_by_key[first_keys] = np.arange(len(first_keys))
        empty, builder = np.zeros(len(first_keys), bool), ListingsBuilder()
        catalogue = cls(rows_by_key, empty, empty, ListingsBuilder().finish(0), AttributeIndex(len(first_keys)))
        all_rows, twin_keys = [np.zeros(0, np.int32)], [Twins.keys_of([])]
        for items in batches:
            catalogue, rows = catalogue._indexed(items)
            builder.add(rows, items)
            all_rows.append(rows)
            twin_keys.append(Twins.keys_of((item.id, item.title) for item in items))
        twins = Twins().with_keys(np.concatenate(all_rows), np.concatenate(twin_keys))
        return replace(
            catalogue, listings=builder.finish(len(catalogue)), index=catalogue.index.compacted(), twins=twins
        )

    def __len__(self) -> int:
        return len(self.present)

    def __getitem__(self, row: int) -> Listing:
        return self.listings[row]

    def rows_of_keys(self, keys: Sequence[int] | Integers) -> Integers:
        """-1 for a key that has no row."""
        return self.rows_by_key.take(np.asarray(keys, np.int64), mode="clip")

    def rows_of(self, ids: Sequence[str]) -> Integers:
        """-1 for an unknown id."""
        rows = self.listings.rows_of(ids)
        rows[rows >= len(self)] = -1  # added to a later catalogue, which shares the listings
        known = np.flatnonzero(rows >= 0)
        rows[known[~self.present[rows[known]]]] = -1
        return rows

    def known_rows(self, ids: Sequence[str]) -> Integers:
        """Unknown ids are passed over."""
        rows = self.rows_of(ids)
        return rows[rows >= 0]

    def unknown(self, ids: Sequence[str]) -> list[str]:
        return [ids[place] for place in np.flatnonzero(self.rows_of(ids) < 0).tolist()] if ids else []

    def row_of(self, item: str) -> int:
        if (row := int(self.rows_of([item])[0])) < 0:
            raise no_such_item(item)
        return row

    def with_items(self, items: Sequence[Item]) -> Catalogue:
        """With these added or changed. New ones take the next free rows."""
        if not items:
            return self
        catalogue, rows = self._indexed(items)
        self.listings.update(rows, items)
        keys = Twins.keys_of((item.id, item.title) for item in items)
        return replace(catalogue, twins=self.twins.with_keys(rows, keys))

    def without(self, keys: Sequence[int]) -> Catalogue:
        rows = self.rows_of_keys(keys)
        if not (has_row := rows >= 0).any():
            return self
        rows_by_key, present = self.rows_by_key.copy(), self.present.copy()
        rows_by_key[np.array(keys)[has_row]], present[rows[has_row]] = -1, False
        return replace(self, rows_by_key=rows_by_key, present=present, shown=self.shown & present)

    def filtered(self, among: Mask, filters: Filters) -> Mask:
        try:
            if filters.conditions and among is self.shown:  # as bits, since a list pays for each pass over the items
                among = self.index.matching(filters.conditions, self._shown_bits)
            elif filters.conditions:
                among = among & self.index.matching(filters.conditions)
        except InputError as error:
            raise InvalidInputError(str(error)) from None
        return among if filters.candidates is None else among & self.mask_of(filters.candidates)

    @cached_property
    def attributes(self) -> list[dict[str, Any]]:
        """What `where` can filter the shown items by; see `AttributeIndex.describe`."""
        return self.index.describe(self.shown)

    @cached_property
    def derived(self) -> dict[object, Any]:
        """Where others keep what they have worked out from this catalogue, so that it goes when the catalogue does."""
        return {}

    def commonest_genres(self, count: int) -> list[str]:
        """In the order of the alphabet."""
        return sorted(self.index.commonest_genres(self.present, count))

    def mask_of(self, ids: Sequence[str]) -> Mask:
        mask = np.zeros(len(self), bool)
        mask[self.known_rows(ids)] = True
        return mask

    @cached_property
    def _shown_bits(self) -> Array:
        return np.packbits(self.shown)

    def _indexed(self, items: Sequence[Item]) -> tuple[Catalogue, Integers]:
        """With these items in all but the listings; and their rows."""
        keys = np.array([item.key for item in items], np.int64)
        rows, rows_by_key, present = self.rows_of_keys(keys), self.rows_by_key, self.present
        new = np.flatnonzero(rows < 0)
        rows[new] = len(self) + np.arange(len(new))
        if len(new):
            rows_by_key = np.pad(rows_by_key, (0, max(keys.max() + 2 - len(rows_by_key), 0)), constant_values=-1)
            rows_by_key[keys] = rows
        present, shown = np.pad(present, (0, len(new))), np.pad(self.shown, (0, len(new)))
        present[rows], shown[rows] = True, [not item.hidden for item in items]
        index = self.index.with_items(rows, [item.facts for item in items])
        return Catalogue(rows_by_key, present, shown, self.listings, index), rows

"""Twins: items with the same title whose ids differ only in case, such as 85123A and 85123a.

They are one product that was entered twice. The one that has not sold looks new, and matches the other's buyers by its
every word, so a list would offer it beside the original or after its purchase. The same title alone makes no twin: a
daily column, a remake and a shirt's other colour all share one.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Array, Integers, Mask
from mmfa_core.recommender.reranking.ranking import without
from mmfa_core.storable import storable

_NO_ROWS = np.zeros(0, np.int64)


class UnsoldTwins(NamedTuple):
    """Pairs of rows: each twin that had no feedback at training, with each of its originals."""

    rows: Integers = _NO_ROWS
    originals: Integers = _NO_ROWS

    def beside(self, eligible: Mask) -> Mask:
        """The eligible items, less the twins whose original is one of them."""
        return self._without(eligible, eligible[self.originals])

    def after(self, eligible: Mask, had: Integers) -> Mask:
        """The eligible items, less the twins of these rows."""
        if not np.count_nonzero(eligible[self.rows]):  # the usual case, once `beside` has been applied
            return eligible
        return self._without(eligible, np.isin(self.originals, had))

    def _without(self, eligible: Mask, is_barred: Mask) -> Mask:
        return without(eligible, self.rows[is_barred]) if is_barred.any() else eligible


@storable("twins")
@dataclass(frozen=True)
class Twins:
    """A catalogue's twins, kept up to date as items are added or renamed."""

    keys: Array = field(default_factory=lambda: np.zeros(0, np.uint64))  # (items,) from `keys_of`
    rows: Integers = field(default_factory=_NO_ROWS.copy)  # those that share their key with another, ascending

    @staticmethod
    def keys_of(items: Iterable[tuple[str, str | None]]) -> Array:
        """From ids and titles: a hash that twins share, or 0 for an item that can have none."""
        return np.frombuffer(b"".join([_key(item, title) for item, title in items]), np.uint64)

    def with_keys(self, rows: Integers, keys: Array) -> Twins:
        """With these rows added or changed."""
        length = int(rows.max(initial=-1)) + 1
        if length <= len(self.keys) and np.array_equal(self.keys[rows], keys):
            return self
        all_keys = np.pad(self.keys, (0, max(length - len(self.keys), 0)))
        all_keys[rows] = keys
        # NumPy 2.0's other way overflows on keys of 64 bits.
        suspects = np.union1d(self.rows, np.flatnonzero(np.isin(all_keys, keys[keys != 0], kind="sort")))
        _, groups, sizes = np.unique(all_keys[suspects], return_inverse=True, return_counts=True)
        return Twins(all_keys, suspects[(sizes[groups] > 1) & (all_keys[suspects] != 0)])

    def unsold(self, cold: Mask, present: Mask) -> UnsoldTwins:
        """A cold item's originals are those of its twins that have sold; or the first of them, if none has."""
        groups = defaultdict(list)
        for row in self.rows[present[self.rows]].tolist():
            groups[int(self.keys[row])].append(row)
        pairs = []
        for group in groups.values():
            originals = [row for row in group if not cold[row]] or group[:1]
            pairs += [(row, original) for row in group if row not in originals for original in originals]
        return UnsoldTwins(*np.array(pairs, np.int64).reshape(-1, 2).T.copy())


def _key(item: str, title: str | None) -> bytes:
    if not title or item.lower() == item.upper():
        return bytes(8)
    folded = f"{item}\0{' '.join(title.split())}".casefold()
    return hashlib.blake2b(folded.encode(errors="surrogatepass"), digest_size=8).digest()

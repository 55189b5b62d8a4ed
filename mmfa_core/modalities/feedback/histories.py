"""Users' histories, by item row number."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.sparse import group_order


@dataclass(frozen=True)
class Histories:
    """One history after another. An item occurs at most once in each."""

    starts: Integers  # (users + 1,) int64
    items: Integers  # (entries,) int32
    ratings: Floats  # (entries,) float32, on the users' own scale; NaN for a plain interaction

    @classmethod
    def of_lengths(cls, lengths: Integers | Sequence[int], items: Integers, ratings: Floats) -> Histories:
        starts = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, out=starts[1:])
        return cls(starts, np.ascontiguousarray(items, np.int32), np.ascontiguousarray(ratings, np.float32))

    @classmethod
    def of_one(cls, items: Integers, ratings: Floats) -> Histories:
        return cls(np.array([0, len(items)]), np.asarray(items, np.int32), np.asarray(ratings, np.float32))

    @classmethod
    def of_entries(cls, users: Integers, items: Integers, ratings: Floats, user_count: int) -> Histories:
        """From entries in any order. Each user's keep theirs."""
        starts, order = group_order(np.asarray(users, np.int32), user_count)
        return cls(starts, np.asarray(items, np.int32)[order], np.asarray(ratings, np.float32)[order])

    @classmethod
    def joined(cls, parts: Sequence[Histories]) -> Histories:
        lengths, items, ratings = zip(*((part.lengths, part.items, part.ratings) for part in parts), strict=True)
        return cls.of_lengths(np.concatenate(lengths), np.concatenate(items), np.concatenate(ratings))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Integers:
        return np.diff(self.starts)

    @property
    def users(self) -> Integers:
        """(entries,): whose each entry is."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def hash_fractions(self) -> Floats:
        """(users,), evenly spread over 0–1. A hash of the history, so the same however users are spread over shards."""
        entries = self.items.astype(np.uint64) << np.uint64(32) | np.fmax(self.ratings, -1).view(np.uint32)
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(_scramble(entries))])
        return np.asarray((_scramble(np.diff(running[self.starts])) >> np.uint64(11)) / 2.0**53)

    def span(self, first: int, last: int) -> Histories:
        """Users `first` up to `last`, without a copy."""
        entries = slice(self.starts[first], self.starts[last])
        return Histories(self.starts[first : last + 1] - entries.start, self.items[entries], self.ratings[entries])

    def spans(self, size: int) -> Iterator[Histories]:
        return (self.span(first, min(first + size, len(self))) for first in range(0, len(self), size))

    def take(self, users: Integers) -> Histories:
        lengths = self.starts[users + 1] - self.starts[users]
        entries = np.repeat(self.starts[users] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
        return Histories.of_lengths(lengths, self.items[entries], self.ratings[entries])

    def keep(self, entries: Mask) -> Histories:
        """The same users, with only these entries."""
        kept_before = np.concatenate([[0], np.cumsum(entries)])
        return Histories(kept_before[self.starts], self.items[entries], self.ratings[entries])


def _scramble(numbers: Integers) -> Integers:
    for odd in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        numbers = (numbers + np.uint64(1)) * np.uint64(odd)
        numbers ^= numbers >> np.uint64(32)
    return numbers

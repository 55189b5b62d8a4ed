"""The users-by-items matrix that the factors are fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.sparse import group_order
from mmfa_core.ragged import Ragged, starts_of


@dataclass(frozen=True)
class Histories(Ragged):
    """Each user's items, by row number. An item occurs at most once for a user."""

    items: Integers  # (entries,) int32
    ratings: Floats  # (entries,) float32, on the users' own scale; NaN for a plain interaction

    BY_ENTRY = ("items", "ratings")

    @classmethod
    def of_lengths(cls, lengths: Integers | Sequence[int], items: Integers, ratings: Floats) -> Histories:
        return cls(starts_of(lengths), np.ascontiguousarray(items, np.int32), np.ascontiguousarray(ratings, np.float32))

    @classmethod
    def of_one(cls, items: Integers, ratings: Floats) -> Histories:
        return cls.of_lengths([len(items)], items, ratings)

    @classmethod
    def of_entries(cls, users: Integers, items: Integers, ratings: Floats, user_count: int) -> Histories:
        """From entries in any order. Each user's keep theirs."""
        starts, order = group_order(np.asarray(users, np.int32), user_count)
        return cls(starts, np.asarray(items, np.int32)[order], np.asarray(ratings, np.float32)[order])

    def hash_fractions(self) -> Floats:
        """(users,), uniform on 0–1. A hash of the history, so the same however users are dealt to shards."""
        entries = self.items.astype(np.uint64) << np.uint64(32) | np.fmax(self.ratings, -1).view(np.uint32)
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(_scramble(entries))])
        return hash_fractions(np.diff(running[self.starts]))


def hash_fractions(numbers: Integers) -> Floats:
    """A fixed pseudo-random number on 0–1 for each integer."""
    return np.asarray((_scramble(numbers.astype(np.uint64)) >> np.uint64(11)) / 2.0**53)


def _scramble(numbers: Integers) -> Integers:
    for odd in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        numbers = (numbers + np.uint64(1)) * np.uint64(odd)
        numbers ^= numbers >> np.uint64(32)
    return numbers

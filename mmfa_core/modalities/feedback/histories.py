"""The users-by-items matrix that the factors are fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.sparse import group_order
from mmfa_core.ragged import Ragged, starts_of


@dataclass(frozen=True)
class Histories(Ragged):
    """Each user's items, by row number. An item occurs at most once for a user."""

    items: Integers  # (entries,) int32
    ratings: Floats  # (entries,) float32, on the users' own scale; NaN for a plain interaction

    BY_ENTRY: ClassVar[tuple[str, ...]] = ("items", "ratings")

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
        return hash_users(self.starts, self.items, self.ratings, np.zeros(0))


@kernel
def hash_fractions(numbers: Integers) -> Floats:
    """A fixed pseudo-random number on 0–1 for each integer."""
    fractions = np.empty(len(numbers))
    for n in range(len(numbers)):
        fractions[n] = (_scramble(np.uint64(numbers[n])) >> np.uint64(11)) / 2.0**53
    return fractions


@kernel
def hash_users(starts: Integers, items: Integers, ratings: Floats, times: Floats) -> Floats:
    """One such fraction for each user: from their items, which they rated highest, and `times` unless that is empty.

    Neither the order of the entries nor the ratings' scale matters.
    """
    sums = np.zeros(len(starts) - 1, np.uint64)
    for user in range(len(sums)):
        highest = -np.inf
        for entry in range(starts[user], starts[user + 1]):
            highest = ratings[entry] if ratings[entry] > highest else highest
        for entry in range(starts[user], starts[user + 1]):
            when = np.int64(times[entry]) if len(times) and abs(times[entry]) < 1e18 else 0
            sums[user] += _scramble(np.uint64((when << 32) + 2 * items[entry] + (ratings[entry] == highest)))
    return hash_fractions(sums)


@kernel
def _scramble(number: np.uint64) -> np.uint64:
    number = (number + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    number = ((number ^ number >> np.uint64(32)) + np.uint64(1)) * np.uint64(0xD6E8FEB86659FD93)
    return number ^ number >> np.uint64(32)

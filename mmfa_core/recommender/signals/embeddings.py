"""A vector for each of the items with the most feedback."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.dense import row_dot
from mmfa_core.kernels.prefetch import prefetch_row
from mmfa_core.recommender import constants
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.storable import storable

UNKNOWN = 0  # the place of every other item. Its vector is zero


@storable("vocabulary")
@dataclass(frozen=True)
class Vocabulary:
    """Numbers the items that get a vector from 1 up, the most popular first. That number is an item's *place*."""

    rows: Integers  # (places - 1,) int32
    places: Integers  # (catalogue + 1,) int32; the last stands for the items that are added after the fit

    @classmethod
    def of(cls, entries: Integers, items: int) -> Self:
        """`entries` holds an item's row once for each user who had it."""
        counts, places = np.bincount(entries, minlength=items), np.full(items + 1, UNKNOWN, np.int32)
        rows = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), constants.MOST_EMBEDDED_ITEMS)]
        places[rows] = np.arange(1, len(rows) + 1)
        return cls(rows.astype(np.int32), places)

    def __len__(self) -> int:
        return len(self.rows) + 1

    def places_of(self, rows: Integers) -> Integers:
        return self.places.take(rows, mode="clip")

    def match(self, vectors: Floats, by_user: Floats, candidates: Candidates) -> Floats:
        """(candidates,): the dot product of each one's vector with its user's."""
        return _match(vectors, by_user, candidates.starts, self.places_of(candidates.rows))


@kernel
def _match(vectors: Floats, by_user: Floats, starts: Integers, places: Integers) -> Floats:
    products = np.empty(len(places), np.float32)
    for user in range(len(by_user)):
        for n in range(starts[user], starts[user + 1]):
            prefetch_row(vectors, places, n)
            products[n] = row_dot(vectors, places[n], by_user[user])
    return products

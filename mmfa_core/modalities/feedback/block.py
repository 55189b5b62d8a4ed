"""A block of users, laid out for the two sparse products of a sweep."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.sparse import SparsePattern, group_order
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import UNRATED, RatingSummary


class UserBlock:
    """Each user's entries fall in groups by kind (liked, not liked, unrated), and a group's entries share a weight.

    Methods take `rows`: for each of `items`, its row in the table that is read or written.
    """

    def __init__(self, histories: Histories, scale: RatingSummary) -> None:
        users, kinds = histories.users, scale.kinds(histories.ratings)
        self.kind_count = max(UNRATED, int(kinds.max(initial=0)) + 1)
        groups = len(histories) * self.kind_count
        starts, order = group_order(users * np.int32(self.kind_count) + kinds, groups)
        self.items, picks = _distinct(histories.items[order])
        self.ratings = scale.standardise(histories.ratings[order])
        self.squares = np.bincount(users, np.square(self.ratings, dtype=np.float64), len(histories))  # by user
        self._to_groups = SparsePattern(starts, picks, self.items, np.arange(groups, dtype=np.int32))

    def __len__(self) -> int:
        return len(self.squares)

    @cached_property
    def _to_items(self) -> tuple[SparsePattern, Floats]:
        links, order = self._to_groups.reversed()
        return links, self.ratings[order]

    def sum_items(self, table: Floats, rows: Integers, *, by_rating: bool = False) -> Floats:
        """(users, kinds, width): each group's sum of its items' rows."""
        sums = np.zeros((len(self) * self.kind_count, table.shape[1]), np.float32)
        replace(self._to_groups, sources=rows).add_sums(table, sums, self.ratings if by_rating else None)
        return sums.reshape(len(self), self.kind_count, table.shape[1])

    def add_to_items(self, groups: Floats, table: Floats, rows: Integers, *, by_rating: bool = False) -> None:
        """The transpose of `sum_items`: add each group's row of (users, kinds, width) to its items' rows."""
        links, ratings = self._to_items
        source = np.ascontiguousarray(groups, np.float32).reshape(-1, table.shape[1])
        replace(links, targets=rows).add_sums(source, table, ratings if by_rating else None)


def _distinct(items: Integers) -> tuple[Integers, Integers]:
    """`np.unique` with the inverse, without a sort."""
    place = np.zeros(items.max(initial=0) + 1, np.int32)
    place[items] = 1
    distinct = np.flatnonzero(place).astype(np.int32)
    place[distinct] = np.arange(len(distinct))
    return distinct, place[items]

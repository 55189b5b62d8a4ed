"""The interface of a signal."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.side.text import Texts
from mmfa_core.recommender.signals.queries import Queries

NO_ITEM = -1


class Signal(ABC):
    """One kind of evidence that a user will want an item. It gives a few numbers, its columns, for each pair.

    A column is 0 where the signal has nothing to say. The blend learns what each is worth.
    """

    name: ClassVar[str]
    description: ClassVar[str]

    @property
    @abstractmethod
    def fixed_weights(self) -> tuple[float, ...]:
        """For each column, how far it raises the log score from its lowest value to its highest, before learning."""

    def propose(self, queries: Queries) -> list[Integers]:
        """Tables (users, any width) of int32 rows for the users' shortlists, filled up with `NO_ITEM`."""
        return []

    @abstractmethod
    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        """Write the columns into (candidates, all signals' columns), which holds zeros, from `column` on."""

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        """For one user, (columns, rows, interactions + 1): in proportion, what each of their items adds to a value.

        The last is the part that comes from none of them.
        """
        parts = np.zeros((len(self.fixed_weights), len(rows), len(queries.weights) + 1))
        parts[:, :, -1] = 1
        return parts

    def with_items(self, rows: Integers, texts: Texts) -> Self:
        """With these items added or changed."""
        return self


def by_horizon(queries: Queries, likeness: Floats, horizons: slice) -> Floats:
    """`Signal.sources` of a signal that sums `likeness` (rows, interactions) with the query's weights."""
    return np.pad(queries.weights[:, horizons].T[:, None, :] * likeness, ((0, 0), (0, 0), (0, 1)))


def no_proposals(queries: Queries, count: int) -> Integers:
    proposals = np.empty((len(queries.contexts), count * queries.reach), np.int32)
    proposals.fill(NO_ITEM)
    return proposals

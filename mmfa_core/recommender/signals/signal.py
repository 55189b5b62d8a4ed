"""The interface of a signal."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.side.text import Texts
from mmfa_core.recommender.signals.queries import Queries

NO_ITEM = -1


class Shape(Enum):
    """What the blend may make of a feature."""

    RISING = auto()  # it is evidence, so more of it never lowers a score
    CONTRAST = auto()  # other features hold it too and are read against it; it rises at its top, and for a newcomer
    FREE = auto()  # it puts other features in proportion, and may count either way
    FIXED = auto()  # it is a rule, so its weight is not learned


class Feature(NamedTuple):
    name: str
    weight: float  # how far it raises the log score from its lowest value to its highest, before learning
    shape: Shape = Shape.RISING
    usual_top: float = 0.0  # a high value of it, for a fit that sees too few; with 0 it is then left unused
    beyond: float = 0.0  # what a value far above all that the fit saw adds. A quiet past must not blind it to a launch


def at_each_horizon(name: str, weights: Sequence[float], **options: Any) -> tuple[Feature, ...]:
    """One feature for each of the horizons of `Queries.weights`, the shortest first."""
    return tuple(Feature(f"{name} {horizon}", weight, **options) for horizon, weight in enumerate(weights))


class Signal(ABC):
    """One kind of evidence that a user will want an item. It gives a few numbers, its features, for each pair.

    A feature is 0 where the signal has nothing to say. The blend learns what each is worth.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    can_rest: ClassVar[bool] = False  # it proposes from the training's log alone, so a fit can judge if it need not

    @property
    @abstractmethod
    def features(self) -> tuple[Feature, ...]:
        """In the order of the columns that `measure` writes."""

    def propose(self, queries: Queries) -> list[Integers]:
        """Tables (users, any width) of int32 rows for the users' shortlists, filled up with `NO_ITEM`."""
        return []

    def propose_at_rest(self, queries: Queries) -> list[Integers]:
        """What it proposes even in a model that lets it rest."""
        return []

    @abstractmethod
    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        """Write the features into (candidates, all signals' features), which holds zeros, from `column` on."""

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        """For one user, (features, rows, interactions + 1): in proportion, what each of their items adds to a value.

        The last is the part that comes from none of them.
        """
        parts = np.zeros((len(self.features), len(rows), len(queries.weights) + 1))
        parts[:, :, -1] = 1
        return parts

    def with_items(self, rows: Integers, texts: Texts) -> Self:
        """With these items added or changed."""
        return self

    def without_items(self, rows: Integers) -> Self:
        """So that deleted items take no place among the proposals, as on a worker that never saw them."""
        return self


def by_horizon(weights: Floats, likeness: Floats) -> Floats:
    """`Signal.sources` of a signal that sums `likeness` (rows, interactions) by `weights` (interactions, horizons)."""
    return np.pad(weights.T[:, None, :] * likeness, ((0, 0), (0, 0), (0, 1)))


def no_proposals(queries: Queries, count: int) -> Integers:
    proposals = np.empty((len(queries.contexts), count * queries.reach), np.int32)
    proposals.fill(NO_ITEM)
    return proposals

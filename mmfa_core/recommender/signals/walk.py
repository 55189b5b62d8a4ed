"""A random walk from an item to its users and on to their items: RP3beta (Paudel et al., 2016)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.sparse import group_order
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.signals.links import Links, Sources, find_in_gram
from mmfa_core.recommender.signals.queries import HORIZONS, LIFETIME, Queries
from mmfa_core.recommender.signals.signal import Feature, Signal, at_each_horizon
from mmfa_core.storable import storable

_FEATURES = at_each_horizon("walk", (0.5, 0.5, 0.5, 1.5))


@storable("random_walk")
@dataclass(frozen=True)
class RandomWalk(Signal):
    links: Links
    first_horizon: int

    name = "random walk"
    description = "People who had this user's items also had it"
    can_rest = True

    @classmethod
    def fit(
        cls, population: Population, sample: Interactions, interests: Floats, items: int, first_horizon: int
    ) -> Self:
        users, (starts, order) = sample.users, group_order(sample.items, items)
        steps = interests * (np.maximum(sample.lengths, 1) ** -constants.WALK_USER_POWER).astype(np.float32)[users]
        matrix = starts, users[order], steps[order], sample.starts, sample.items, interests
        sizes = (np.bincount(sample.items, interests, items) + constants.WALK_SHRINKAGE).astype(np.float32)
        find = partial(find_in_gram, matrix, sizes**-constants.WALK_SOURCE_POWER, sizes**-constants.WALK_TARGET_POWER)
        return cls(Links.fit(population, find, np.diff(starts)), first_horizon)

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES[self.first_horizon :]

    def propose(self, queries: Queries) -> list[Integers]:
        counts = {LIFETIME: constants.SHORTLIST["walk"], 1: constants.SHORTLIST["recent walk"]}
        return [self.links.propose(queries, *asked) for asked in counts.items() if asked[0] >= self.first_horizon]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        self.links.measure(queries, candidates, slice(self.first_horizon, HORIZONS), into, column)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        return self.links.parts(Sources.of(queries), rows, slice(self.first_horizon, None))

"""Floods: the logs of crawlers and of stuck scripts, which would otherwise be much of what a fit learns from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mmfa_core.engine.modality import Statistics
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender.constants import FEWEST_FLOODS, FLOOD_KEPT, FLOOD_RATIO, SHORTEST_FLOOD, USERS_A_FLOOD
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.shards import EventShard


@dataclass(frozen=True)
class WithoutFloods:
    """Leaves a user who has more than `limit` events only their latest few."""

    limit: float

    @classmethod
    def fit(cls, population: Population) -> WithoutFloods:
        """The limit is well above the longest logs but for a few, so that it touches nobody on most sites."""
        lengths = np.sort(np.concatenate([np.zeros(0, int), *population.total(_lengths)["lengths"]]))
        suspects = max(FEWEST_FLOODS, len(lengths) // USERS_A_FLOOD)
        if len(lengths) <= 2 * suspects:
            return cls(np.inf)
        return cls(max(FLOOD_RATIO * int(lengths[-1 - suspects]), SHORTEST_FLOOD))

    def __call__(self, events: Events) -> Events:
        is_flood = events.lengths > self.limit
        return events.latest(np.where(is_flood, FLOOD_KEPT, events.lengths)) if is_flood.any() else events


def _lengths(shard: EventShard) -> Statistics:
    return {"lengths": [events.lengths[events.lengths > 0] for events in shard.events]}

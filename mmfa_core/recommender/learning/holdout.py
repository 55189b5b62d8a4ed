"""The ranker's holdout: the slice of the log on which the blend is learned.

The split is temporal where there are times. No signal sees the slice until then, which would be target leakage.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Mask
from mmfa_core.engine.modality import Statistics
from mmfa_core.modalities.feedback.histories import hash_fractions
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender.constants import MOST_HELD_OUT, QUERIES, SHORTEST_SLICE, THOROUGH_QUERIES
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.data.timeline import Timeline

_LARGEST_SLICE = 0.4  # of the log. A bulk load has one time for all its events, and cannot be split


@dataclass(frozen=True)
class LatestEvents:
    """Holds out everything after `cut`. One cut for all users keeps the future out of the trend."""

    cut: float

    def __call__(self, events: Events) -> Events:
        return events.keep(~(events.times > self.cut))


@dataclass(frozen=True)
class RandomItems:
    """Holds out a random share of some users' items, for a log with no order."""

    user_share: float

    def __call__(self, events: Events) -> Events:
        return events.keep(~self.is_held(events))

    def is_held(self, events: Events) -> Mask:
        own = events.hash_fractions()[events.users]
        return (own < self.user_share) & (hash_fractions(own.view(np.int64) + events.items) < MOST_HELD_OUT)


RankerHoldout = LatestEvents | RandomItems


def choose_holdout(population: Population, timeline: Timeline, *, thorough: bool = False) -> RankerHoldout:
    """The shortest end of the log in which enough users are active; or random items, if times cannot split it."""
    last_times = np.sort(np.concatenate(population.total(_last_times)["times"]))
    if len(timeline.times) < 2 or timeline.shares[-2] < 1 - _LARGEST_SLICE:
        return RandomItems((THOROUGH_QUERIES if thorough else QUERIES) / max(len(last_times), 1))
    wanted = min(last_times[-min(QUERIES, len(last_times))], timeline.times[-1] - SHORTEST_SLICE)
    long_enough = timeline.times[timeline.times < wanted]
    longest_usual = timeline.times[timeline.shares <= 1 - MOST_HELD_OUT]
    earliest = timeline.times[timeline.shares >= 1 - _LARGEST_SLICE][0]
    return LatestEvents(float(max([earliest, *longest_usual[-1:], *long_enough[-1:]])))


def _last_times(shard: EventShard) -> Statistics:
    return {"times": [np.fmax(events.last_times()[events.lengths > 0], -np.inf) for events in shard.events]}

"""Time measured in events: how much of the log came before a timestamp. No unit of time is assumed."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.modalities.feedback.histories import hash_fractions
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.shards import EventShard, count_events
from mmfa_core.storable import storable

_SAMPLE_EVENTS = 200_000
_AGES = np.append(np.geomspace(1, 1e-5, 255), 0)  # in shares of the log: finer towards its end
_DAY = 86_400.0


@storable("timeline")
@dataclass(frozen=True)
class Timeline:
    times: Floats  # ascending and distinct; empty if times are ignored, or say nothing
    shares: Floats  # of the events that came up to each of those times
    latest_credible: float = 0.0
    only_time: float = -np.inf  # of a log whose events all have the same

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0), np.zeros(0))

    @classmethod
    def fit(cls, population: Population) -> Self:
        """From a sample of the events that does not depend on how the users are dealt to shards."""
        chance = _SAMPLE_EVENTS / max(count_events(population), 1)
        times = np.sort(np.concatenate([np.zeros(0), *population.total(partial(_sample_times, chance))["times"]]))
        known = times[~np.isnan(times)]
        if not len(known):
            return cls.none()
        # A synthetic log may lie wholly in the future. There a time is stray only if it is far from the others.
        early, middle = np.quantile(known, [0.25, 0.5], method="lower")
        latest_credible = float(middle + 10 * (middle - early) + _DAY) if middle > time.time() else 0.0
        known = known[known <= max(latest_credible, time.time() + _DAY)]
        everything = np.append(np.full(len(times) - len(known), -np.inf), known)
        if everything[0] == everything[-1]:
            return replace(cls.none(), only_time=float(everything[0]))
        marks = np.quantile(everything, 1 - _AGES, method="higher")
        marks = np.unique(marks[np.isfinite(marks)])
        return cls(marks, np.searchsorted(everything, marks, "right") / len(everything), latest_credible)

    def __bool__(self) -> bool:
        return len(self.times) > 0

    @property
    def end(self) -> float:
        return float(self.times[-1]) if self else self.only_time

    def share_up_to(self, times: Floats) -> Floats:
        """0 for an unknown time, and 1 from the end of the log on."""
        if not self:
            return np.zeros(len(times))
        return np.interp(np.fmax(times, -np.inf), self.times, self.shares, left=0.0)

    def cleaning(self) -> WithoutStrayTimes:
        return WithoutStrayTimes(max(self.latest_credible, time.time() + _DAY) if self else -np.inf)


@dataclass(frozen=True)
class WithoutStrayTimes:
    """Makes the times after `limit` unknown, so that an event in the year 9999 is not for ever the latest."""

    limit: float

    def __call__(self, events: Events) -> Events:
        is_stray = events.times > self.limit
        return replace(events, times=np.where(is_stray, np.nan, events.times)).in_order() if is_stray.any() else events


def _sample_times(chance: float, shard: EventShard) -> Statistics:
    def sample(events: Events) -> Floats:
        return events.times[hash_fractions(events.times.view(np.int64) + events.items) < chance]

    return {"times": list(parallel_map(sample, shard.events))}

"""What people go on to after an item, and what they come to it from: a Markov chain over a window of events."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.sparse import group_order
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender import constants
from mmfa_core.recommender.constants import TRANSITION_WINDOW
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.signals.links import Links, Sources, keep_strongest
from mmfa_core.recommender.signals.queries import LIFETIME, Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal, at_each_horizon
from mmfa_core.storable import storable

_RECENT = slice(0, LIFETIME)
# What comes before an item as often as after it is only near it, and may be what the user has passed over.
_FEATURES = at_each_horizon("after", (1.5, 0.5, 0.25)) + at_each_horizon(
    "before", (0.25, 0.25, 0.0), shape=Shape.CONTRAST
)


@storable("transitions")
@dataclass(frozen=True)
class Transitions(Signal):
    forwards: Links
    backwards: Links

    name = "transitions"
    description = "People tend to reach it soon after this user's latest items"
    can_rest = True

    @classmethod
    def fit(cls, population: Population, sample: Events, items: int) -> Self:
        events = sample.keep((sample.weights > 0) & ~np.isnan(sample.times))
        sources = np.flatnonzero(events.later_repeats() < constants.REPEATS_IN_TRANSITIONS).astype(np.int32)
        starts, order = group_order(events.items[sources], items)
        scales = (np.diff(starts) + constants.TRANSITION_SHRINKAGE).astype(np.float32) ** -constants.TRANSITION_POWER
        is_new = np.diff(events.times, prepend=np.nan) != 0
        log = np.column_stack([events.items, events.users, np.cumsum(is_new)]).astype(np.int32)
        finders = (partial(_find, log, starts, sources[order], scales, way) for way in (1, -1))
        return cls(*(Links.fit(population, find, np.diff(starts)) for find in finders))

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def propose(self, queries: Queries) -> list[Integers]:
        counts = {0: constants.SHORTLIST["last transitions"], 2: constants.SHORTLIST["transitions"]}
        return [self.forwards.propose(queries, *asked) for asked in counts.items()]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        self.forwards.measure(queries, candidates, _RECENT, into, column)
        self.backwards.measure(queries, candidates, _RECENT, into, column + LIFETIME)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        sources = Sources.of(queries)
        return np.concatenate([links.parts(sources, rows, _RECENT) for links in (self.forwards, self.backwards)])


@kernel
def _find(
    log: Integers,
    starts: Integers,
    order: Integers,
    scales: Floats,
    way: int,
    first: int,
    limits: Integers,
    sums: Floats,
) -> tuple[Integers, Integers, Floats]:
    """`log` holds each event's item, user and time step. Events of one step link both ways, at half the weight."""
    lengths, touched, end = np.zeros_like(limits), np.empty(len(scales) + 1, np.int32), 0
    targets, weights = np.empty(limits.sum(), np.int32), np.empty(limits.sum(), np.float32)
    by_gap = (1 / np.arange(1, TRANSITION_WINDOW + 1)).astype(np.float32)
    for n, limit in enumerate(limits):
        item, count = first + n, 0
        for event in order[starts[item] : starts[item + 1]]:
            for step in (way, -way):
                for gap in range(TRANSITION_WINDOW):
                    other = event + step * (gap + 1)
                    if not 0 <= other < len(log) or log[other, 1] != log[event, 1]:
                        break
                    is_together = log[other, 2] == log[event, 2]
                    if step != way and not is_together:
                        break
                    touched[count] = target = np.uint32(log[other, 0])
                    count += sums[target] == 0
                    sums[target] += by_gap[gap] * np.float32(0.5 if is_together else 1)
        sums[item], room = 0, slice(end, end + limit)
        lengths[n] = keep_strongest(sums, touched[:count], scales, scales[item], targets[room], weights[room])
        end += lengths[n]
    return lengths, targets[:end], weights[:end]

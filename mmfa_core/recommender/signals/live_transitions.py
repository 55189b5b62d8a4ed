"""What the latest visitors went on to after this user's latest items, and what they came to them from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.recommender.constants import LIVE_SHRINKAGE, LIVE_SOURCES, SHORTLIST
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.live.neighbours import NO_SOURCE, steps_around
from mmfa_core.recommender.signals.links import Links, Sources
from mmfa_core.recommender.signals.queries import LIFETIME, Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal, at_each_horizon
from mmfa_core.storable import storable

_RECENT = slice(0, LIFETIME)
_FEATURES = (
    *at_each_horizon("after", (1.0, 0.5, 0.25), usual_top=0.5),
    *at_each_horizon("before", (0.25, 0.25, 0.0), usual_top=0.5, shape=Shape.CONTRAST),
)


class _Steps(NamedTuple):
    """The links of some users' latest items, with a row for each distinct one."""

    forwards: Links
    backwards: Links
    sources: Sources


@storable("live_transitions")
@dataclass(frozen=True)
class LiveTransitions(Signal):
    """The share of an item's latest voters who had the candidate just after it, or just before."""

    name = "live transitions"
    description = "Just now, people reach it soon after this user's latest items"

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def propose(self, queries: Queries) -> list[Integers]:
        if queries.activity.is_empty:
            return []
        forwards, _, sources = self._steps(queries)
        return [forwards.propose(queries, 1, SHORTLIST["live transitions"], sources)]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        if not queries.activity.is_empty:
            forwards, backwards, sources = self._steps(queries)
            forwards.measure(queries, candidates, _RECENT, into, column, sources)
            backwards.measure(queries, candidates, _RECENT, into, column + LIFETIME, sources)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        forwards, backwards, sources = self._steps(queries)
        return np.concatenate([links.parts(sources, rows, _RECENT) for links in (forwards, backwards)])

    def _steps(self, queries: Queries) -> _Steps:
        if self.name not in queries.found:
            pairs = queries.interactions
            marks = zeros_to_borrow(len(queries.model.items), np.int32)
            items, rows = _latest_items(pairs.starts, pairs.items, pairs.ages, queries.weights, marks)
            starts, targets, after, before, voters = steps_around(queries.activity.paths, items)
            sources = Sources(rows, _by_voter(queries.weights, rows, voters))
            queries.found[self.name] = _Steps(Links(starts, targets, after), Links(starts, targets, before), sources)
        steps: _Steps = queries.found[self.name]
        return steps


@kernel
def _latest_items(
    starts: Integers, items: Integers, ages: Floats, weights: Floats, marks: Integers
) -> tuple[Integers, Integers]:
    """The distinct items among each user's latest few, after a `NO_SOURCE`; and each interaction's place among those.

    Users who ask together often share an item, whose links are then found once. `marks` are borrowed zeros.
    """
    distinct, places, count = np.full(len(items) + 1, NO_SOURCE, np.int32), np.zeros_like(items), 1
    for user in range(len(starts) - 1):
        first, last = starts[user], starts[user + 1]
        for _ in range(min(LIVE_SOURCES, last - first)):
            latest = -1
            for entry in range(first, last):
                is_open = not places[entry] and weights[entry, LIFETIME - 1] > 0
                if is_open and (latest < 0 or ages[entry] < ages[latest]):
                    latest = entry
            if latest < 0:
                break
            if not marks[items[latest]]:
                distinct[count], marks[items[latest]], count = items[latest], count, count + 1
            places[latest] = marks[items[latest]]
    for item in distinct[1:count]:
        marks[item] = 0
    return distinct[:count], places


@kernel
def _by_voter(weights: Floats, rows: Integers, voters: Floats) -> Floats:
    shares = np.zeros_like(weights)
    for entry, row in enumerate(rows):
        if voters[row]:
            shares[entry] = weights[entry] / np.float32(voters[row] + LIVE_SHRINKAGE)
    return shares

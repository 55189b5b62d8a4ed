"""What was popular at the training: each item's share of the votes, with older ones fading at several rates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import kernel, parallel_map
from mmfa_core.kernels.dense import copy_rows
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.data.timeline import Timeline
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.similarity import best_first
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal, at_each_horizon, no_proposals
from mmfa_core.storable import storable

_LEADERS = 500
_MIXTURE = np.array(constants.TREND_MIXTURE, np.float32)

_FEATURES = (
    *at_each_horizon("share", (0.25, 0.5, 0.5)),
    # Popular items are linked to everything: of two with the same links to a user's own, the rarer is the better match.
    Feature("share of the whole log", 0.0, Shape.CONTRAST),
)


@storable("trend")
@dataclass(frozen=True)
class Trend(Signal):
    shares: Floats  # (items, half-lives) float32
    totals: Floats  # (half-lives,): the faded number of events that they are shares of
    half_lives: Floats  # in events
    leaders: Integers  # int32: the items that are trending most, and for a log with no times the most popular

    name = "trend"
    description = "It has been popular of late"

    @classmethod
    def fit(
        cls, population: Population, timeline: Timeline, now: float, scale: RatingSummary, sizes: tuple[int, int]
    ) -> Self:
        """`population` holds the events up to `now`; `sizes` count the items, and the events of the whole log."""
        items, events = sizes
        half_lives = np.maximum(np.array(constants.TREND_HALF_LIVES) * events, constants.SHORTEST_TREND_HALF_LIFE)
        # Each stretch between two of the timeline's marks has the age of its middle. Unknown times are the oldest.
        middles = np.append(0, timeline.shares - np.diff(timeline.shares, prepend=0) / 2)
        ages = np.maximum(timeline.share_up_to(np.array([now])) - middles, 0) * events
        fading = np.exp2(-ages[:, None] / half_lives)
        counts = population.total(partial(_count, timeline.times, fading, scale, items))["counts"]
        return cls._of_counts(counts, half_lives)

    @classmethod
    def of_popularity(cls, popularity: Floats, events: int) -> Self:
        half_lives = np.maximum(np.array(constants.TREND_HALF_LIVES) * events, constants.SHORTEST_TREND_HALF_LIFE)
        return cls._of_counts(np.outer(popularity, np.minimum(half_lives, events)), half_lives)

    @classmethod
    def _of_counts(cls, counts: Floats, half_lives: Floats) -> Self:
        totals = np.maximum(counts, 0).sum(axis=0) + 1e-9
        shares = (np.maximum(counts, 0) / totals).astype(np.float32)
        return cls(shares, totals, half_lives, best_first(shares @ _MIXTURE, _LEADERS).astype(np.int32))

    def overall(self) -> Floats:
        """(items,): one share for each, over the short and the long run together."""
        return self.shares @ _MIXTURE

    @cached_property
    def order(self) -> Integers:
        """All the rows, the most popular first."""
        return np.argsort(-self.overall(), kind="stable").astype(np.int32)

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def propose(self, queries: Queries) -> list[Integers]:
        return [first_new(queries, self.leaders, constants.SHORTLIST["trend"])]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        copy_rows(self.shares, candidates.rows, into, column)


def first_new(queries: Queries, leaders: Integers, count: int) -> Integers:
    """Proposals: for each user, the first of `leaders` that they have not had."""
    pairs, proposals = queries.interactions, no_proposals(queries, count)
    _first_new(leaders, pairs.starts, pairs.items, zeros_to_borrow(len(queries.model.items), np.int32), proposals)
    return proposals


def _votes(events: Events, scale: RatingSummary) -> Floats:
    """(events,): what each adds to its item's trend. Only a user's latest event with an item counts."""
    weights = np.where(events.ratings < scale.liked_from, np.float32(constants.NOT_LIKED_STRENGTH), events.weights)
    return np.asarray(
        weights * ((weights > 0) & ~(events.ratings < scale.disliked_below) & (events.later_repeats() == 0))
    )


def _count(marks: Floats, fading: Floats, scale: RatingSummary, items: int, shard: EventShard) -> Statistics:
    def count(parts: list[Events]) -> Floats:
        counts = np.zeros((items, fading.shape[1]))
        for events in parts:
            _add_faded(events.items, events.times, _votes(events, scale), marks, fading, counts)
        return counts

    return {"counts": sum(parallel_map(count, [shard.events[::2], shard.events[1::2]]))}


@kernel
def _add_faded(items: Integers, times: Floats, weights: Floats, marks: Floats, fading: Floats, counts: Floats) -> None:
    stretch = 0
    for event, item in enumerate(items):
        if np.isnan(times[event]) or not len(marks):
            stretch = 0
        else:  # a user's events are in order, so the stretch is the last one or soon after it
            stretch = stretch if stretch > 1 and times[event] > marks[stretch - 2] else 1
            while stretch < len(marks) and times[event] > marks[stretch - 1]:
                stretch += 1
        for column in range(counts.shape[1]):
            counts[item, column] += weights[event] * fading[stretch, column]


@kernel
def _first_new(leaders: Integers, starts: Integers, items: Integers, marks: Integers, proposals: Integers) -> None:
    for user in range(len(proposals)):
        own, count = items[starts[user] : starts[user + 1]], 0
        marks[own] = 1
        for item in leaders:
            if count == proposals.shape[1]:
                break
            if not marks[item]:
                proposals[user, count] = item
                count += 1
        marks[own] = 0

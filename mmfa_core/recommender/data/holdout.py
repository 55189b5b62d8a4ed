"""The ranker's holdout: the slice of the log on which the blend is learned.

The split is temporal where there are times. No signal sees the slice until then, which would be target leakage.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Integers, Mask
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.modalities.feedback.histories import hash_fractions
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender.constants import MOST_HELD_OUT, NEWCOMER_LENGTHS, NEWCOMER_SHARE, QUERIES, WINDOWS
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.data.timeline import Timeline

_LARGEST_SLICE = 0.4  # of the log. A bulk load has one time for all its events, and cannot be split


class Replay(NamedTuple):
    """Some queries as of one time: what each user had done by then, and what they went on to do."""

    now: float  # NaN where there is no time
    known: Events
    targets: Events
    users: Integers  # (queries,): a user may be asked more than once
    withheld: Events  # what the user had done too, but the query leaves out

    @classmethod
    def of(cls, now: float, known: Events, targets: Events, users: Integers) -> Replay:
        return cls(now, known, targets, users, known.keep(known.items < 0))

    def with_newcomers(self, rng: np.random.Generator) -> Replay:
        """Some of the queries again, with few of their events or none. A log may hold no short history to learn from.

        The events that stay are the latest, or random ones where there is no time.
        """
        lengths = rng.choice(NEWCOMER_LENGTHS, len(self.users))
        again = np.flatnonzero((rng.random(len(lengths)) < NEWCOMER_SHARE) & (self.known.lengths > 2 * lengths))
        whole = self.known.take(again)
        turns = np.arange(len(whole.items))
        if np.isnan(self.now):
            turns[np.lexsort((rng.random(len(turns)), whole.users))] = turns.copy()
        stays = turns >= (whole.starts[1:] - lengths[again])[whole.users]
        asked = np.append(np.arange(len(lengths)), again)
        known, withheld = Events.joined([self.known, whole.keep(stays)]), [self.withheld, whole.keep(~stays)]
        return Replay(self.now, known, self.targets.take(asked), self.users[asked], Events.joined(withheld))


@dataclass(frozen=True)
class LatestEvents:
    """Holds out everything after `cut`. One cut for all users keeps the future out of the trend."""

    cut: float
    user_share: float  # of the users with events after the cut, who are asked

    def __call__(self, events: Events) -> Events:
        return events.keep(~self.is_held(events))

    def is_held(self, events: Events) -> Mask:
        return events.times > self.cut

    def asked(self, events: Events) -> Integers:
        active = np.flatnonzero(events.last_times() > self.cut)
        return active[events.take(active).hash_fractions() < self.user_share]

    def replays(self, events: Events) -> list[Replay]:
        """The slice in windows. Each asks its users at its start, and some again in the middle of their visit."""
        held = events.times[self.is_held(events)]
        ends = np.unique(np.quantile(held, np.arange(1, WINDOWS + 1) / WINDOWS, method="lower"))
        rng, users, replays = np.random.default_rng(0), events.users, []
        step_starts, step_ends = _time_steps(events)
        for now, end in zip([self.cut, *ends[:-1]], ends, strict=True):
            inside = np.flatnonzero((events.times > now) & (events.times <= end))
            asked, firsts, counts = np.unique(users[inside], return_index=True, return_counts=True)
            first, last = inside[firsts], inside[firsts] + counts
            middle = step_starts[first + (rng.random(len(asked)) * counts).astype(int)]
            again = middle > first
            who, known_to = np.append(asked, asked[again]), np.append(first, middle[again])
            targets = events.take(who, np.append(last, step_ends[middle[again]]) - known_to, known_to)
            replay = Replay.of(now, events.take(who, known_to - events.starts[who]), targets, who)
            replays.append(replay.with_newcomers(rng))
        return replays


@dataclass(frozen=True)
class RandomItems:
    """Holds out a random share of some users' items, for a log with no order."""

    user_share: float

    def __call__(self, events: Events) -> Events:
        return events.keep(~self.is_held(events))

    def is_held(self, events: Events) -> Mask:
        own = events.hash_fractions()[events.users]
        return (own < self.user_share) & (hash_fractions(own.view(np.int64) + events.items) < MOST_HELD_OUT)

    def asked(self, events: Events) -> Integers:
        return np.unique(events.users[self.is_held(events)])

    def replays(self, events: Events) -> list[Replay]:
        replay = Replay.of(np.nan, self(events), events.keep(self.is_held(events)), np.arange(len(events)))
        return [replay.with_newcomers(np.random.default_rng(0))]


RankerHoldout = LatestEvents | RandomItems


def choose_holdout(population: Population, timeline: Timeline) -> RankerHoldout:
    """The shortest end of the log in which enough users are active; or random items, if times cannot split it."""
    last_times = np.sort(np.concatenate(population.total(_last_times)["times"]))
    earlier = timeline.times[timeline.shares <= 1 - MOST_HELD_OUT]
    if len(timeline.times) < 2 or timeline.shares[-2] < 1 - _LARGEST_SLICE:
        return RandomItems(QUERIES / max(len(last_times), 1))
    enough = timeline.times[timeline.times < last_times[-min(QUERIES, len(last_times))]]
    earliest = timeline.times[timeline.shares >= 1 - _LARGEST_SLICE][0]
    cut = float(max([earliest, *earlier[-1:], *enough[-1:]]))
    return LatestEvents(cut, QUERIES / max(int(np.sum(last_times > cut)), 1))


def asked_users(population: Population, holdout: RankerHoldout) -> Events:
    """Their whole logs, in an order that does not depend on the shards."""
    return Events.joined(population.total(partial(_asked, holdout))["events"]).in_hash_order()


def held_events(population: Population, holdout: LatestEvents) -> Events:
    """All the events of the slice, the oldest first, as if one user's."""
    held = Events.joined(population.total(partial(_held, holdout))["events"])
    return replace(held, starts=held.starts[[0, -1]], attributes=held.attributes[:1]).in_order()


def _last_times(shard: EventShard) -> Statistics:
    return {"times": [np.fmax(events.last_times()[events.lengths > 0], -np.inf) for events in shard.events]}


def _asked(holdout: RankerHoldout, shard: EventShard) -> Statistics:
    return {"events": list(parallel_map(lambda events: events.take(holdout.asked(events)), shard.events))}


def _held(holdout: RankerHoldout, shard: EventShard) -> Statistics:
    return {"events": list(parallel_map(lambda events: events.keep(holdout.is_held(events)), shard.events))}


def _time_steps(events: Events) -> tuple[Integers, Integers]:
    """For each event, where its time step starts and ends among the events."""
    is_boundary = np.append(True, np.append(np.diff(events.times) != 0, True))
    is_boundary[events.starts] = True
    boundaries, step = np.flatnonzero(is_boundary), np.cumsum(is_boundary[:-1])
    return boundaries[step - 1], boundaries[step]

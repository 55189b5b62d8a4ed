"""The replay: the held-out end of the log arrives through `update`, as it will in a server, and questions are asked.

So the blend is taught as it will be asked: just before an event, with every earlier event known to the live signals,
and with factors and links that have grown stale.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.shards import EventShard, count_events
from mmfa_core.recommender.data.timeline import Timeline
from mmfa_core.recommender.learning.holdout import RandomItems
from mmfa_core.recommender.learning.questions import Questions
from mmfa_core.recommender.live.tail import Tail, votes_of
from mmfa_core.recommender.model import FittedModel

_STRETCHES = 12  # which are played side by side
_LARGEST_BATCH = 256  # of questions
_FEW_QUESTIONS = 200
_EVENTS_A_TAIL = 3 * constants.TAIL_LENGTH  # enough to fill it, though repeats are no votes


class RecentLog(NamedTuple):
    """Everyone's latest events. Users are numbered in the order of their hashes, which no sharding changes."""

    votes: Array  # the oldest first
    hashes: Floats  # (users,): of their whole logs

    @classmethod
    def read(cls, population: Population, timeline: Timeline, cut: float) -> RecentLog:
        """What came after `cut`, and a tail's worth before it."""
        share = timeline.share_up_to(np.array([cut]))[0] - _EVENTS_A_TAIL / count_events(population)
        floor = max([-math.inf, *timeline.times[timeline.shares <= share][-1:]])
        parts, hashes = zip(*population.total(partial(_events_after, floor))["found"], strict=True)
        all_hashes = np.concatenate(hashes)
        order = np.argsort(all_hashes)
        votes = votes_of(Events.joined(parts).take(order))
        votes["order"] = 0  # a server trains on histories that name no orders, and must learn the same blend
        return cls(votes.take(np.argsort(votes["time"], kind="stable")), all_hashes[order])

    def tail(self) -> Tail:
        return Tail().update(self.votes[-_EVENTS_A_TAIL:])


class Replay(NamedTuple):
    start: float  # the end of what the model was fitted to
    tail: Tail  # as it stands before `votes`
    votes: Array  # the oldest first
    questions: Questions  # in the order of their moments

    @classmethod
    def in_order(cls, population: Population, recent: RecentLog, cut: float) -> Replay:
        rng, first = np.random.default_rng(0), int(np.searchsorted(recent.votes["time"], cut, "right"))
        moments, times, users = _chosen_steps(recent.votes[first:], rng)
        asked = population.total(partial(_users_with_hashes, np.unique(recent.hashes[users])))["events"]
        logs = Events.joined(asked).in_hash_order()
        places = np.searchsorted(logs.hash_fractions(), recent.hashes[users])
        # A question costs by the length of its history, so where those are long, fewer are asked.
        kept = rng.random(len(places)) * logs.lengths[places].sum() < constants.QUESTIONS_EVENTS
        plain = Questions.of(moments[kept], times[kept], users[kept], *_split_at(logs.take(places[kept]), times[kept]))
        questions = Questions.joined([plain, plain.as_newcomers(rng), plain.as_baskets(rng)])
        questions = questions.take(np.argsort(questions.moments, kind="stable"))
        return cls(cut, Tail().update(recent.votes[:first]), recent.votes[first:], questions)

    @classmethod
    def at_random(cls, population: Population, holdout: RandomItems, end: float) -> Replay:
        """For a log that time cannot split. Its tail would hold the targets, so the live signals learn nothing."""
        logs = Events.joined(population.total(partial(_users_held_out, holdout))["events"]).in_hash_order()
        never, now = np.full(len(logs), np.nan), np.full(len(logs), end)
        plain = Questions.of(never, now, np.arange(len(logs)), holdout(logs), logs.keep(holdout.is_held(logs)))
        return cls(end, Tail(), Tail().votes, Questions.joined([plain, plain.as_newcomers(np.random.default_rng(0))]))

    def with_enough_values(self, sample: Events) -> Replay:
        """Where there are few questions, some users are asked with no targets, to show what values features take."""
        if len(self.questions.users) >= _FEW_QUESTIONS:
            return self
        known = sample.span(0, min(len(sample), _FEW_QUESTIONS))
        moments, times = np.full(len(known), np.nan), np.full(len(known), self.start)
        more = Questions.of(moments, times, np.arange(len(known)), known, known.keep(known.items < 0))
        return self._replace(questions=Questions.joined([more, self.questions]))

    def with_liked_targets(self, scale: RatingSummary) -> Replay:
        """A question whose targets were all disliked would teach nothing."""
        is_useful = (self.questions.wanted(scale).lengths > 0) | (self.questions.targets.lengths == 0)
        return self._replace(questions=self.questions.take(np.flatnonzero(is_useful)))

    def stretches(self) -> list[Replay]:
        """Shorter replays that together ask the same questions."""
        count, tail, played, found = len(self.questions.users), self.tail, 0, []
        edges = np.linspace(0, count, min(_STRETCHES, -(-count // _LARGEST_BATCH)) + 1).astype(int)
        for first, last in pairwise(edges.tolist()):
            questions = self.questions.span(first, last)
            start, end = self._votes_before(questions.moments[[0, -1]])
            tail, played = tail.update(self.votes[played:start]), start
            found.append(Replay(self.start, tail, self.votes[start:end], questions))
        return found

    def play(self, model: FittedModel) -> Iterator[tuple[FittedModel, Questions]]:
        """The questions in batches, each with the model as it stands at their moment."""
        model, played = model.with_tail(self.tail), 0
        ends = self._votes_before(self.questions.moments)
        edges = np.union1d(np.flatnonzero(np.diff(ends)) + 1, np.arange(0, len(ends), _LARGEST_BATCH))
        for first, last in pairwise([*edges.tolist(), len(ends)]):
            model, played = model.update(self.votes[played : ends[first]]), ends[first]
            yield model, self.questions.span(first, last)

    def _votes_before(self, moments: Floats) -> Integers:
        return np.searchsorted(self.votes["time"], np.fmax(moments, -np.inf))


def _chosen_steps(votes: Array, rng: np.random.Generator) -> tuple[Floats, Floats, Integers]:
    """Which of the users' time steps to ask about: their moments, their times and their users.

    Bringing the live signals up to date costs more than a question does. So the steps are taken in short runs, spread
    evenly over the slice, and each run is asked at the moment of its first step.
    """
    is_first = np.append(True, (np.diff(votes["time"]) != 0) | (np.diff(votes["user"]) != 0))[: len(votes)]
    steps = votes.compress(is_first)
    # Nobody may fill the slice with their own steps.
    steps = steps.compress(
        rng.random(len(steps)) * np.bincount(steps["user"])[steps["user"]] < constants.QUESTIONS_A_USER
    )
    count = min(len(steps), constants.QUESTIONS)
    length = max(-(-count // constants.MOMENTS), constants.FEWEST_A_MOMENT)
    runs = -(-count // length)
    firsts = np.arange(runs) * max(len(steps) / max(runs, 1), length)
    chosen = (firsts.astype(int)[:, None] + np.arange(length)).ravel()
    chosen = chosen[chosen < len(steps)]
    moments = steps["time"][firsts.astype(int)].repeat(length)[: len(chosen)]
    return moments, steps["time"][chosen], steps["user"][chosen]


def _split_at(logs: Events, times: Floats) -> tuple[Events, Events]:
    """What each user did before their time; and what they did at it, with the next few events after."""
    owners, everyone = logs.users, np.arange(len(logs))
    before = np.bincount(owners[~(logs.times >= times[owners])], minlength=len(logs))
    at_time = np.bincount(owners[logs.times == times[owners]], minlength=len(logs))
    wanted = np.minimum(at_time + constants.LATER_EVENTS, logs.lengths - before)
    return logs.take(everyone, before), logs.take(everyone, wanted, logs.starts[:-1] + before)


def _events_after(floor: float, shard: EventShard) -> Statistics:
    def recent(events: Events) -> tuple[Events, Floats]:
        active = events.take(np.flatnonzero(events.last_times() > floor))
        return active.keep(active.times > floor), active.hash_fractions()

    return {"found": list(parallel_map(recent, shard.events))}


def _users_with_hashes(hashes: Floats, shard: EventShard) -> Statistics:
    def chosen(events: Events) -> Events:
        return events.take(np.flatnonzero(np.isin(events.hash_fractions(), hashes)))

    return {"events": list(parallel_map(chosen, shard.events))}


def _users_held_out(holdout: RandomItems, shard: EventShard) -> Statistics:
    def chosen(events: Events) -> Events:
        return events.take(np.unique(events.users[holdout.is_held(events)]))

    return {"events": list(parallel_map(chosen, shard.events))}

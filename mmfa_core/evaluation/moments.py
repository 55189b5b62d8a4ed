"""Questions that are each asked at a moment of their own, while the log goes on around them.

A list depends on when it is asked for: on how long the user has been away, and on what everyone else has just done.
So the log is played to the model through `update`, as a server would get it, and it stops at each question.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers, Mask
from mmfa_core.evaluation.splits import Split, position_within
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.live.tail import Tail, votes_of
from mmfa_core.recommender.model import FittedModel, Profile

# A stop costs several lists. Where there are more questions than stops, neighbours in time share one.
EVERY_STOP, FEW_STOPS = 2000, 200  # for a figure of its own; for comparing models, which then lag alike
_QUESTIONS_A_USER = 20  # so that no crawler fills a replay
_LARGEST_BATCH = 128


class Stop(NamedTuple):
    places: Integers  # among the questions that were to be asked
    model: FittedModel  # which has been told of every earlier event
    profiles: Profile
    is_open: Mask  # the items that may be offered by now


@dataclass(frozen=True)
class Moments:
    times: Floats  # (questions,): NaN stands for the end of the log
    users: Integers  # (questions,): a user may be asked more than once
    known: Events  # for each question, what its user had done
    log: Events  # what everyone did
    openings: Floats  # (catalogue,): the time after which each item may be offered
    most_stops: int = EVERY_STOP

    @classmethod
    def once_each(cls, times: Floats, known: Events, log: Events, item_count: int, most_stops: int) -> Moments:
        """One question for each user of `known`, with the whole catalogue on offer."""
        return cls(times, np.arange(len(known)), known, log, np.full(item_count, -np.inf), most_stops)

    @cached_property
    def votes(self) -> Array:
        """The log as `FittedModel.update` takes it, the oldest first."""
        votes = votes_of(self.log)
        return votes.take(np.argsort(votes["time"], kind="stable"))

    @cached_property
    def votes_known(self) -> Integers:
        """(questions,): how many of the `votes` came strictly earlier."""
        return np.searchsorted(self.votes["time"], self.times)

    def play(self, model: FittedModel, questions: Integers) -> Iterator[Stop]:
        """These questions in the order of their times. Whatever the model had been told of the log, it starts anew."""
        in_order = np.argsort(self.times[questions], kind="stable")
        batch = min(-(-len(questions) // self.most_stops), _LARGEST_BATCH)
        model, played = model.with_tail(Tail()), 0
        for start in range(0, len(questions), max(batch, 1)):
            places = in_order[start : start + batch]
            asked = questions[places]
            times, known = self.times[asked], self.votes_known[asked[0]]
            model, played = model.update(self.votes[played:known]), known
            profiles = model.profile(self.known.take(asked), at=np.where(np.isnan(times), model.latest_time, times))
            yield Stop(places, model, profiles, ~(self.openings >= times[0]))


def replay(parts: Split, item_count: int, most_questions: int, most_stops: int) -> tuple[Moments, Events]:
    """Questions just before a sample of the test part's steps, and the events that each should have foreseen.

    A *step* is a user's events of one time, such as an order. A log does not say when an item came on offer, so it
    joins the catalogue with its first event, which is not asked for.
    """
    log, rng = parts.whole(), np.random.default_rng(0)
    users, openings = log.users, np.full(item_count, np.inf)
    np.minimum.at(openings, log.items, np.nan_to_num(log.times, nan=-np.inf))
    is_after_fit = log.times > np.fmax.reduce(parts.train.times, initial=-np.inf)
    is_wanted = is_after_fit & (log.times > openings[log.items])

    is_step_start = np.append(True, (np.diff(users) != 0) | (np.diff(log.times) != 0))
    step_starts, step_of_event = np.append(np.flatnonzero(is_step_start), len(users)), np.cumsum(is_step_start) - 1
    steps = np.unique(step_of_event[is_wanted])
    steps = _sample(steps, users[step_starts[steps]], most_questions, rng)

    firsts, lengths = step_starts[steps], np.diff(step_starts)[steps]
    askers = users[firsts]
    known, wanted = log.take(askers, firsts - log.starts[askers]), log.take(askers, lengths, firsts)
    moments = Moments(log.times[firsts], askers, known, log, openings, most_stops)
    return moments, wanted.keep(wanted.times > openings[wanted.items])


def _sample(steps: Integers, users: Integers, most: int, rng: np.random.Generator) -> Integers:
    turns = np.rint(position_within(users, rng) * np.bincount(users)[users])
    return np.sort(rng.permutation(steps[turns < _QUESTIONS_A_USER])[:most])

"""Two models on the same questions: a paired comparison of NDCG@10, with one question and so one vote for each user."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.evaluation.experiments import Difference
from mmfa_core.evaluation.metrics import Holdout
from mmfa_core.evaluation.moments import FEW_STOPS, Moments
from mmfa_core.evaluation.splits import pair_keys, position_within
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.model import FittedModel

_WANTED_SHARE = 0.2  # of the items of a user whose events have no order


class Questions(NamedTuple):
    """Given what each of some users had done, which items did they go on to?"""

    users: Integers  # (questions,): whatever number the caller knows each user by
    known: Events
    wanted: Events

    @classmethod
    def latest(cls, users: Integers, events: Events, may_be_wanted: Mask, rng: np.random.Generator) -> Self:
        """Ask each user just before the last time that they met a new item, and leave out all they did from then on.

        Where a user's events have no order, a random fifth of their items is wanted. Only events that are marked in
        `may_be_wanted` are asked for, and a user who is left with nothing known or nothing wanted is not asked.
        """
        owners, pairs = events.users, pair_keys(events)
        is_first_meeting = np.zeros(len(pairs), bool)
        is_first_meeting[np.unique(pairs, return_index=True)[1]] = True
        is_askable = is_first_meeting & may_be_wanted & (events.weights > 0)

        moments = np.full(len(events), np.nan)
        np.fmax.at(moments, owners[is_askable], events.times[is_askable])
        is_from_moment = events.times >= moments[owners]
        later_counts = np.bincount(owners[is_from_moment], minlength=len(events))
        has_order = ((later_counts > 0) & (later_counts < events.lengths))[owners]

        is_drawn = is_askable.copy()
        is_drawn[is_askable] = position_within(owners[is_askable], rng) < _WANTED_SHARE
        is_wanted = np.where(has_order, is_askable & is_from_moment, is_drawn)
        is_withheld = np.where(has_order, is_from_moment, np.isin(pairs, pairs[is_drawn]))
        questions = cls(users, events.keep(~is_withheld), events.keep(is_wanted))
        return questions.take(np.flatnonzero((questions.known.lengths > 0) & (questions.wanted.lengths > 0)))

    def take(self, places: Integers) -> Self:
        return type(self)(self.users[places], self.known.take(places), self.wanted.take(places))

    def sample(self, most: int, rng: np.random.Generator) -> Self:
        """The latest of a random half. A model that is fitted without them still learns from the other half."""
        half = rng.permutation(len(self.users))[: len(self.users) // 2]
        latest_first = np.argsort(-self.wanted.last_times()[half], kind="stable")
        return self.take(np.sort(half[latest_first[:most]]))

    def scores(self, model: FittedModel, log: Events, candidates: Mask, rows: Integers | None = None) -> Floats:
        """The NDCG@10 of each user who wanted an item that they liked, with lists drawn from the `candidates`.

        Before each question, the model is told of what `log` holds up to then.
        `rows` has the model's own number for each item of the catalogue, if it numbers them differently.
        """
        rows = np.arange(len(candidates)) if rows is None else rows
        known, wanted, log = (
            replace(part, items=rows[part.items].astype(np.int32)).in_order() for part in (self.known, self.wanted, log)
        )
        own_candidates = np.zeros(len(model.cold), bool)
        own_candidates[rows] = candidates
        moments = Moments.once_each(wanted.last_times(), known, log, len(own_candidates), FEW_STOPS)
        holdout = Holdout(known, wanted, own_candidates, moments=moments)
        return holdout.ndcg(holdout.lists_of(model))


def paired_difference(scores: Floats, other_scores: Floats) -> Difference:
    """How far one model is ahead of another on the same questions, with Student's 95% interval."""
    differences = scores - other_scores
    standard_error = differences.std(ddof=1) / np.sqrt(len(differences))
    estimate, margin = float(differences.mean()), float(stdtrit(len(differences) - 1, 0.975) * standard_error)
    return Difference(estimate, estimate - margin, estimate + margin)

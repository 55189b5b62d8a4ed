"""Accuracy of predicted ratings and of top-N lists on held-out events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.evaluation.moments import EVERY_STOP, Moments, replay
from mmfa_core.evaluation.splits import Split, pair_keys
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import NOT_LIKED
from mmfa_core.recommender.data.counts import FeedbackCounts, count_feedback
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.orders import named_orders
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.fit import fit_model
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.lists import ListOptions, Ranked, rank_each, rank_many
from mmfa_core.recommender.settings import Settings

LIST_LENGTH = 10
_MOST_TEST_USERS = 10_000  # bounds the time that scoring takes
_DISCOUNT = 1 / np.log2(np.arange(LIST_LENGTH) + 2)


class Answers(NamedTuple):
    """What a model or a baseline says about a `Holdout`."""

    prediction: Prediction  # for each held-out pair
    preference: Floats  # for each held-out pair: what a user's own held-out items are ranked by
    lists: Integers  # (test users, LIST_LENGTH), padded with -1


class Estimate(NamedTuple):
    value: float  # NaN where there was nothing to measure
    standard_error: float  # over users


@dataclass(frozen=True)
class Holdout:
    """Training events, and the test events of the same users on which answers are scored.

    In a replay a user may be asked several times, and each of those questions is a user of `test`.
    """

    train: Events
    test: Events
    candidates: Mask  # (catalogue,): the items that lists are drawn from
    repeats: bool = False  # whether a list may offer, and earn credit for, what the user had in training
    moments: Moments | None = None  # by default, everyone is asked once, at the end of the training events

    @classmethod
    def of(cls, parts: Split, item_count: int, *, validation: bool = False) -> Holdout:
        """Lists are drawn from the whole catalogue, or in a cold split from the held-out items."""
        train, test, everything = parts.train, parts.validation if validation else parts.test, np.ones(item_count, bool)
        if parts.kind == "cold":
            return cls(train, test, np.bincount(test.items, minlength=item_count) > 0)
        if parts.kind == "last":
            moments = Moments.once_each(test.last_times(), train, parts.whole(), item_count, EVERY_STOP)
            return cls(train, test, everything, moments=moments)
        if parts.kind == "replay":
            return cls.of_replay(parts, item_count, EVERY_STOP, EVERY_STOP)
        return cls(train, test, everything)

    @classmethod
    def of_replay(cls, parts: Split, item_count: int, most_questions: int, most_stops: int) -> Holdout:
        moments, wanted = replay(parts, item_count, most_questions, most_stops)
        return cls(parts.train, wanted, np.ones(item_count, bool), moments=moments)

    @property
    def known(self) -> Events:
        """For each user of `test`, what they had done when they were asked."""
        return self.train if self.moments is None else self.moments.known

    @property
    def askers(self) -> Integers:
        """For each user of `test`, who that is in `train`."""
        return np.arange(len(self.test)) if self.moments is None else self.moments.users

    @cached_property
    def counts(self) -> FeedbackCounts:
        """The training events' counts and rating scale."""
        return count_feedback(EventShard([self.train]), len(self.candidates))

    @cached_property
    def held_out(self) -> Histories:
        """Each pair of a user and an item among the test events once, but for those disliked or returned."""
        keys = pair_keys(self.test)
        return self.test.keep(~np.isin(keys, keys[self.test.weights < 0])).histories()

    @cached_property
    def is_repeat(self) -> Mask:
        """For each held-out pair, whether the user had it before too."""
        return np.isin(pair_keys(self.held_out), pair_keys(self.known))

    @cached_property
    def is_relevant(self) -> Mask:
        """For each held-out pair, whether a list should hold it: it has a high rating, or an event and no rating."""
        is_liked = self.counts.scale.kinds(self.held_out.ratings) != NOT_LIKED
        return np.asarray(is_liked if self.repeats else is_liked & ~self.is_repeat)

    @cached_property
    def relevant_counts(self) -> Integers:
        return np.bincount(self.held_out.users[self.is_relevant], minlength=len(self.test))

    @cached_property
    def test_users(self) -> Integers:
        """The users whose lists are scored: those with a relevant item, or a sample of them."""
        return np.sort(np.random.default_rng(0).permutation(np.flatnonzero(self.relevant_counts))[:_MOST_TEST_USERS])

    @cached_property
    def has_ratings(self) -> bool:
        return not np.isnan(self.held_out.ratings).all()

    def fit(self, items: Sequence[ItemFacts], settings: Settings) -> FittedModel:
        log = self.train
        orders = named_orders(users=log.users, orders=log.orders, items=log.items, times=log.times, weights=log.weights)
        return fit_model(EventShard([log]), items, settings, orders=orders)

    def answers_of(self, model: FittedModel) -> Answers:
        prediction = self.prediction_of(model)
        return Answers(prediction, prediction.mean, self.lists_of(model))

    def prediction_of(self, model: FittedModel) -> Prediction:
        """For each held-out pair; NaN if none has a rating to compare with."""
        if not self.has_ratings:
            return Prediction(*np.full((2, len(self.held_out.items)), np.nan))
        return model.predict(self.known, self.held_out.users, self.held_out.items)

    def lists_of(self, model: FittedModel) -> Integers:
        options = ListOptions(LIST_LENGTH, repeats=self.repeats)
        if self.moments is None:
            return _padded(*rank_many(model, self.train.take(self.test_users), self.candidates, options))
        lists = np.empty((len(self.test_users), LIST_LENGTH), int)
        for stop in self.moments.play(model, self.test_users):
            count, eligible = len(stop.places), self.candidates & stop.is_open
            lists[stop.places] = _padded(*rank_each(stop.model, stop.profiles, [eligible] * count, [options] * count))
        return lists

    def hits(self, lists: Integers) -> Mask:
        return np.isin(self.test_users[:, None] << 32 | lists, pair_keys(self.held_out)[self.is_relevant])

    def ndcg(self, lists: Integers) -> Floats:
        """Normalised discounted cumulative gain (Järvelin and Kekäläinen, 2002) of each test user's list."""
        ideal = np.cumsum(_DISCOUNT)[np.minimum(self.relevant_counts[self.test_users], LIST_LENGTH) - 1]
        return np.asarray(self.hits(lists) @ _DISCOUNT / ideal)

    def mse(self, prediction: Prediction, among: Mask | bool = True) -> Estimate:
        scale = self.counts.scale
        errors = (np.clip(prediction.mean, scale.lowest, scale.highest) - self.held_out.ratings) ** 2
        is_counted = ~np.isnan(errors) & among
        return mean_over(errors[is_counted], self.askers[self.held_out.users[is_counted]])

    def rated_recall(self, preference: Floats) -> Estimate:
        """The paper's recall: only a user's own held-out items are ranked. Ties fall at random."""
        users, wanted = self.held_out.users, self.relevant_counts
        order = np.lexsort((np.random.default_rng(0).random(len(users)), -preference, users))
        is_shown = np.arange(len(users)) - self.held_out.starts[users] < LIST_LENGTH
        found = np.bincount(users, self.is_relevant[order] & is_shown, len(wanted))
        return mean_over(found[wanted > 0] / wanted[wanted > 0], self.askers[wanted > 0])

    def metrics(self, answers: Answers) -> dict[str, Estimate]:
        shown = np.unique(answers.lists[answers.lists >= 0])
        ranks_ratings = self.has_ratings and not np.isnan(answers.preference).all()
        found, askers = self.hits(answers.lists).sum(axis=1), self.askers[self.test_users]
        return {
            "mse": self.mse(answers.prediction),
            "rated_recall": self.rated_recall(answers.preference) if ranks_ratings else Estimate(np.nan, np.nan),
            "recall": mean_over(found / self.relevant_counts[self.test_users], askers),
            "ndcg": mean_over(self.ndcg(answers.lists), askers),
            "coverage": Estimate(len(shown) / max(int(self.candidates.sum()), 1), np.nan),
        }


def _padded(lengths: Integers, ranked: Ranked) -> Integers:
    lists = np.full((len(lengths), LIST_LENGTH), -1)
    lists[np.arange(LIST_LENGTH) < lengths[:, None]] = ranked.rows
    return lists


def mean_over(values: Floats, users: Integers | None = None) -> Estimate:
    """The mean, with a standard error that is clustered by user, since one user's values are not independent."""
    if not len(values):
        return Estimate(np.nan, np.nan)
    deviations = values - values.mean()
    if users is not None:
        deviations = np.bincount(users, deviations)
    return Estimate(float(values.mean()), float(np.sqrt(np.sum(deviations**2)) / len(values)))

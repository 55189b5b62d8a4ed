"""How good a model's answers are on held-out ratings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import NOT_LIKED, RatingSummary
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.lists import ListOptions, rank

LIST_LENGTH = 10
_MOST_JUDGED_USERS = 10_000
_DISCOUNT = 1 / np.log2(np.arange(LIST_LENGTH) + 2)


class Answers(NamedTuple):
    prediction: Prediction  # for each held-out entry
    preference: Floats  # for each held-out entry: what a user's own held-out items are ranked by
    lists: Integers  # (judged users, LIST_LENGTH), padded with -1


class Figure(NamedTuple):
    value: float  # NaN where there was nothing to measure
    standard_error: float  # over users


@dataclass(frozen=True)
class Holdout:
    """Held-out ratings, with what a model may know of the users who gave them."""

    known: Histories
    held_out: Histories
    candidates: Mask  # (catalogue,)
    scale: RatingSummary

    @cached_property
    def liked(self) -> Mask:
        """Of the held-out entries. A plain interaction counts as a like."""
        return np.asarray(self.scale.kinds(self.held_out.ratings) != NOT_LIKED)

    @cached_property
    def likes(self) -> Integers:
        return np.bincount(self.held_out.users[self.liked], minlength=len(self.held_out))

    @cached_property
    def judged(self) -> Integers:
        """The users whose lists are judged: those with a held-out like, or a sample of them."""
        return np.sort(np.random.default_rng(0).permutation(np.flatnonzero(self.likes))[:_MOST_JUDGED_USERS])

    def answers_of(self, model: FittedModel) -> Answers:
        prediction = model.predict(Events.of_histories(self.known), self.held_out.users, self.held_out.items)
        return Answers(prediction, prediction.mean, self.lists_of(model))

    def lists_of(self, model: FittedModel) -> Integers:
        lists = np.full((len(self.judged), LIST_LENGTH), -1)
        for entries, (_, profile) in zip(
            lists, model.profiles(Events.of_histories(self.known), self.judged), strict=True
        ):
            rows = rank(model, profile, self.candidates, ListOptions(LIST_LENGTH)).rows
            entries[: len(rows)] = rows
        return lists

    def lists_by(self, order: Integers) -> Integers:
        """Everyone gets the first candidates of `order` that they have not touched."""
        lists, order = np.full((len(self.judged), LIST_LENGTH), -1), order[self.candidates[order]]
        for entries, user in zip(lists, self.judged, strict=True):
            own = self.known.span(user, user + 1).items
            head = order[: LIST_LENGTH + len(own)]
            rows = head[~np.isin(head, own)][:LIST_LENGTH]
            entries[: len(rows)] = rows
        return lists

    def hits(self, lists: Integers) -> Mask:
        stride = len(self.candidates) + 1
        wanted = self.held_out.users[self.liked].astype(np.int64) * stride + self.held_out.items[self.liked]
        return np.isin(self.judged[:, None] * stride + lists, wanted)

    def ndcg(self, lists: Integers) -> Floats:
        """For each judged user."""
        ideal = np.cumsum(_DISCOUNT)[np.minimum(self.likes[self.judged], LIST_LENGTH) - 1]
        return np.asarray(self.hits(lists) @ _DISCOUNT / ideal)

    def square_errors(self, prediction: Prediction) -> Floats:
        """For each held-out entry; NaN for a plain interaction."""
        return np.asarray(
            (np.clip(prediction.mean, self.scale.lowest, self.scale.highest) - self.held_out.ratings) ** 2
        )

    def mse(self, prediction: Prediction, among: Mask | bool = True) -> Figure:
        errors = self.square_errors(prediction)
        counted = ~np.isnan(errors) & among
        return mean_over(errors[counted], self.held_out.users[counted])

    def rated_recall(self, preference: Floats) -> Figure:
        """The paper's recall: only a user's own held-out items are ranked. Ties fall at random."""
        users = self.held_out.users
        order = np.lexsort((np.random.default_rng(0).random(len(users)), -preference, users))
        is_shown = np.arange(len(users)) - self.held_out.starts[users] < LIST_LENGTH
        found = np.bincount(users, self.liked[order] & is_shown, len(self.held_out))
        return mean_over(found[self.likes > 0] / self.likes[self.likes > 0])

    def figures(self, answers: Answers) -> dict[str, Figure]:
        shown = np.unique(answers.lists[answers.lists >= 0])
        has_values = not np.isnan(self.held_out.ratings).all()
        return {
            "mse": self.mse(answers.prediction),
            "rated_recall": self.rated_recall(answers.preference) if has_values else mean_over(np.zeros(0)),
            "recall": mean_over(self.hits(answers.lists).sum(axis=1) / self.likes[self.judged]),
            "ndcg": mean_over(self.ndcg(answers.lists)),
            "coverage": Figure(len(shown) / max(int(self.candidates.sum()), 1), np.nan),
        }


def mean_over(values: Floats, users: Integers | None = None) -> Figure:
    """With a standard error that takes a user's values together, since they are not independent."""
    if not len(values):
        return Figure(np.nan, np.nan)
    deviations = values - values.mean()
    if users is not None:
        deviations = np.bincount(users, deviations)
    return Figure(float(values.mean()), float(np.sqrt(np.sum(deviations**2)) / len(values)))

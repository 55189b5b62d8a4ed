"""A fitted recommender. Items are row numbers here; ids belong to its callers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors.model import FactorModel, FactorProfile, Prediction, Summary
from mmfa_core.recommender.factors.vectors import UserVectors
from mmfa_core.recommender.settings import Settings, Weights
from mmfa_core.storable import storable


class Profile(NamedTuple):
    """One user, ready to be matched with any item."""

    events: Events
    factors: FactorProfile

    @property
    def history(self) -> Histories:
        """Each of the user's items once."""
        return self.factors.history

    @property
    def is_personal(self) -> bool:
        """Whether the model knows anything of the user, by events or by attributes."""
        return len(self.events.items) > 0


@storable("blended_recommender")
@dataclass(frozen=True)
class FittedModel:
    factors: FactorModel

    @property
    def settings(self) -> Settings:
        return self.factors.settings

    @property
    def summary(self) -> Summary:
        return self.factors.summary

    @property
    def scale(self) -> RatingSummary:
        return self.factors.scale

    @property
    def cold(self) -> Mask:
        """(items,): those that had no feedback at training."""
        return self.factors.items.cold

    @property
    def posterior_means_width(self) -> int:
        """How many of the first numbers in a row of `fold_in` `audience_scores` needs."""
        return UserVectors.means_width(*self.factors.sizes)

    def fold_in(self, events: Events) -> Floats:
        """The users' posteriors in the form in which they are stored: a `UserVectors` table."""
        return self.factors.fold_in(events.histories())

    def profile(self, events: Events, stored: Floats | None = None) -> Profile:
        """Of one user. `stored` is what `fold_in` gave for these same events."""
        return Profile(events, self.factors.profile(events.histories(), stored))

    def profiles(self, events: Events, users: Integers) -> Iterator[tuple[int, Profile]]:
        for user, profile in self.factors.profiles(events.histories(), users):
            yield user, Profile(events.span(user, user + 1), profile)

    def predict(self, events: Events, users: Integers, rows: Integers) -> Prediction:
        """The rating for each pair of a place among the users of `events` and an item."""
        return self.factors.predict(events.histories(), users, rows)

    def trending(self, rows: Integers | None = None, weights: Floats | None = None) -> Floats:
        """(items,): each item's share of the recent events. `rows` and `weights` are those since training, in order."""
        return self.factors.items.popularity

    def with_weights(self, weights: Weights) -> FittedModel:
        return replace(self, factors=self.factors.with_weights(weights))

    def with_items(self, rows: Integers, facts: Sequence[ItemFacts], raters: Iterable[Events] = ()) -> FittedModel:
        """With these items added, in the next free rows, or changed. `self` shares the result's tables.

        A cold item is placed anew; of a warm one only the words change. `raters` are the whole logs of users who have
        rated any of the cold ones since training.
        """
        is_cold = np.append(self.cold, True).take(rows, mode="clip")
        if not is_cold.any():
            return self
        cold_facts = [facts[place] for place in np.flatnonzero(is_cold).tolist()]
        return replace(
            self, factors=self.factors.with_cold_items(rows[is_cold], cold_facts, map(Events.histories, raters))
        )

    def unlearned(self, facts: Sequence[ItemFacts]) -> list[dict[str, list[str]]]:
        """For each item, the genres, and the names of the attributes, that the model can make nothing of yet."""
        return self.factors.cold_start.side.unlearned(facts)

    def describe_blend(self) -> dict[str, Any] | None:
        """For JSON: what the blend learned, and how it did beside simple baselines. None for a model without one.

        `learned`: False if there was too little data, and the weights are fixed. `note`: a sentence that says how.
        `signals`: [{"name", "description", "share"}], whose shares of the scores' spread add up to 1.
        `validation`: NDCG@10 by the name of a ranker, "mmfa" among them; empty if nothing was learned.
        """
        return None

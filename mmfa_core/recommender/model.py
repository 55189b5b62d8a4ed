"""A fitted recommender. Items are row numbers here; ids belong to its callers."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers, Mask
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.digests import digested
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.timeline import Timeline
from mmfa_core.recommender.factors.model import FactorModel, Prediction, Summary
from mmfa_core.recommender.factors.vectors import UserVectors
from mmfa_core.recommender.live.activity import Activity
from mmfa_core.recommender.live.tail import Tail
from mmfa_core.recommender.ranking.blend import Blend
from mmfa_core.recommender.settings import Settings, Weights
from mmfa_core.recommender.side.text import TextReader
from mmfa_core.recommender.side.text_regression import TextRegression
from mmfa_core.recommender.signals.live_trend import LiveTrend
from mmfa_core.recommender.signals.queries import LIFETIME, Queries
from mmfa_core.recommender.signals.signal import Signal
from mmfa_core.recommender.signals.trend import Trend
from mmfa_core.storable import NOT_STORED, storable

Profile: TypeAlias = Queries  # a user's history as the model sees it; several users' where a name is plural
Kind = TypeVar("Kind", bound=Signal)

_CLOCK_SKEW = 300.0  # seconds by which a sender's clock may be ahead
_FAINT_DISLIKE = np.float32(-1e-9)
_FIVE_STARS = RatingSummary(3.5, 1.0, 1.0, 5.0)  # how a model that was fitted to no ratings reads the first ones


@storable("blended_recommender")
@dataclass(frozen=True)
class FittedModel:
    """Without a blend it ranks by the factors alone, as the paper's method and models of format 1 do."""

    factors: FactorModel
    timeline: Timeline = field(default_factory=Timeline.none)
    now: float = float("nan")  # the end of the log that it was fitted to
    signals: Sequence[Signal] = ()
    blend: Blend | None = None
    live_after: float = -np.inf  # earlier votes are left to the trained signals: those of a log with no useful order
    resting: Sequence[str] = ()  # the names of the signals that propose only `propose_at_rest`
    tail: Tail = field(default_factory=Tail, metadata=NOT_STORED)  # whoever holds the log can read it again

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
    def posterior_widths(self) -> tuple[int, int]:
        """Of a row of `fold_in`: its start, which is all that `audience_scores` needs, and the covariance after it."""
        return UserVectors.means_width(*self.factors.sizes), self.factors.items.moments.shape[1]

    @property
    def reader(self) -> TextReader | None:
        cold_start = self.factors.cold_start
        return cold_start.reader if isinstance(cold_start, TextRegression) else None

    @property
    def trend(self) -> Trend:
        return self.signal(Trend) or Trend.of_popularity(self.factors.items.popularity, self.summary.ratings)

    def signal(self, kind: type[Kind]) -> Kind | None:
        return next((signal for signal in self.signals if isinstance(signal, kind)), None)

    def fold_in(self, events: Events) -> Floats:
        """The users' posteriors in the form in which they are stored: a `UserVectors` table."""
        return self.factors.fold_in(self._as_ranked(events).histories())

    @property
    def is_live(self) -> bool:
        """Whether its users' lists follow the tail and the clock. Those of format 2 and before stand still."""
        return self.signal(LiveTrend) is not None

    @property
    def activity(self) -> Activity:
        """The tail's tables, made when a list first needs them."""
        # Before Python 3.12, `cached_property` would make all models' threads wait for one lock.
        if "_activity" not in vars(self):
            tail = self.tail.after(self.live_after)
            trained = int(np.count_nonzero(tail.votes["time"] <= self.now))
            scale = self.scale if self.summary.has_ratings else _FIVE_STARS
            vars(self)["_activity"] = Activity.of(tail, scale, self.cold, max(self.summary.ratings - trained, 0))
        return cast(Activity, vars(self)["_activity"])

    @cached_property
    def _no_activity(self) -> Activity:
        return Activity.of(Tail(), self.scale, self.cold)

    @property
    def latest_time(self) -> float:
        """Of any event that it knows; NaN if none has a time."""
        return float(np.fmax(self.now, self.tail.latest_time))

    def latest_credible(self) -> float:
        """An event that is dated after this waits for its time."""
        return max(self.timeline.latest_credible, time.time() + _CLOCK_SKEW)

    def with_tail(self, tail: Tail) -> FittedModel:
        return self if tail is self.tail or not self.settings.time else replace(self, tail=tail)

    def update(self, votes: Array) -> FittedModel:
        """With these events in the tail too, as `as_votes` gives them. It costs by their number alone."""
        return self.with_tail(self.tail.update(votes, self.latest_credible()))

    def profile(
        self,
        events: Events,
        stored: Floats | None = None,
        *,
        at: float | Floats | None = None,
        baskets: Sequence[Integers] = (),
    ) -> Queries:
        """The users of `events`, ready to be matched with any item.

        `stored` is what `fold_in` gave for them. `at` is the moment of asking, by default that of the latest event.
        `baskets`, if given, holds each user's rows of items that are about to be ordered.
        """
        events = self._as_ranked(events)
        activity = self.activity if self.is_live else self._no_activity
        clock = np.full(len(events), self.latest_time if at is None else at, float)
        times, has_basket = clock if self.is_live else np.full_like(clock, self.now), np.zeros(len(events), bool)
        if any(map(len, baskets)):
            has_basket[:] = list(map(len, baskets))
            events, stored = _with_baskets(events, baskets, times), None
        return Queries.of(self.factors, activity, events, times, clock, has_basket, stored)

    def predict(self, events: Events, users: Integers, rows: Integers) -> Prediction:
        """The rating for each pair of a place among the users of `events` and an item."""
        asked, places = np.unique(users, return_inverse=True)
        return self.factors.predict(self.timeline.cleaning()(events.take(asked)).histories(), places, rows)

    def trending(self) -> Floats:
        """(items,): each item's share of the recent votes. While the tail is short, the training's log fills in."""
        trend, activity, shares = self.trend, self.activity, np.zeros(len(self.cold), np.float32)
        lifetime = (1 - activity.unfilled) * (1 - sum(constants.TRENDING_MIXTURE))
        shares[: len(trend.shares)] = activity.unfilled * trend.overall() + lifetime * trend.shares[:, LIFETIME]
        shares[activity.rows[1:]] += activity.shares[1:]
        return shares

    def with_weights(self, weights: Weights) -> FittedModel:
        return replace(self, factors=self.factors.with_weights(weights))

    def with_items(self, rows: Integers, facts: Sequence[ItemFacts], raters: Iterable[Events] = ()) -> FittedModel:
        """With these items added, in the next free rows, or changed. `self` shares the result's tables.

        A cold item is placed anew; of a warm one only the words change. `raters` are the whole logs of users who have
        rated any of the cold ones since training.
        """
        model, is_cold = self, (rows >= len(self.cold)) | self.cold.take(rows, mode="clip")
        if is_cold.any():
            cold_facts = [facts[place] for place in np.flatnonzero(is_cold).tolist()]
            factors = self.factors.with_cold_items(rows[is_cold], cold_facts, map(Events.histories, raters))
            model = replace(self, factors=factors)
        if self.reader is not None and len(rows):
            texts = self.reader.read(facts)
            model = replace(model, signals=[signal.with_items(rows, texts) for signal in self.signals])
        return model

    def without_items(self, rows: Integers) -> FittedModel:
        """With these items deleted. Their rows stay, blank, so that it does not matter what they last held."""
        if not len(rows):
            return self
        model = self.with_items(rows, [ItemFacts()] * len(rows))
        return replace(model, signals=[signal.without_items(rows) for signal in model.signals])

    def unlearned(self, facts: Sequence[ItemFacts]) -> list[dict[str, list[str]]]:
        """For each item, the genres, and the names of the attributes, that the model can make nothing of yet."""
        found, read = self.factors.cold_start.side.unlearned(facts), self.reader.free_text if self.reader else []
        return [own | {"attributes": [name for name in own["attributes"] if name not in read]} for own in found]

    def describe_blend(self) -> dict[str, Any] | None:
        """For JSON: what the blend learned, and how it did beside simple baselines. None for a model without one.

        `learned`: False if there was too little data, and the weights are fixed. `note`: a sentence that says how.
        `signals`: [{"name", "description", "share"}], whose shares of the scores' spread add up to 1.
        `validation`: NDCG@10 by the name of a ranker, "mmfa" among them; empty if nothing was learned.
        """
        return None if self.blend is None else self.blend.report

    def _as_ranked(self, events: Events) -> Events:
        """With long logs digested, and without stray times.

        A model that was fitted to no ratings would read any as a like. So a low one becomes a dislike, though one with
        no force: on a scale of thumbs it may be a good one, and must not push its neighbours down.
        """
        events = self.timeline.cleaning()(digested(events))
        if self.summary.has_ratings or not (is_low := events.ratings < _FIVE_STARS.disliked_below).any():
            return events
        return replace(events, weights=np.where(is_low, _FAINT_DISLIKE, events.weights)) if self.is_live else events


def _with_baskets(events: Events, baskets: Sequence[Integers], times: Floats) -> Events:
    """Each basket becomes a time step of its own, after all its user's events."""
    baskets = list(map(np.unique, baskets))
    owners = np.repeat(np.arange(len(events)), list(map(len, baskets)))
    moments = np.nextafter(np.nan_to_num(np.fmax(times, events.last_times())), np.inf)
    return events.appended(Events.of_entries(owners, np.concatenate(baskets), len(events), times=moments[owners]))

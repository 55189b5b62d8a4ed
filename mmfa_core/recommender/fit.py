"""From events and item facts to a fitted model.

A slice of the log is held out. The factors and the other signals are fitted without it, the blend is learned on it,
and then the factors go on, and the signals are fitted again, with everything.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from mmfa_core.arrays import Integers
from mmfa_core.errors import FitError
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.counts import FeedbackCounts, NoFeedbackError, count_feedback, sample_users
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.floods import WithoutFloods
from mmfa_core.recommender.data.orders import Orders, visits_of
from mmfa_core.recommender.data.shards import View, forget
from mmfa_core.recommender.data.timeline import Timeline
from mmfa_core.recommender.factors.fit import FactorFit, Stage
from mmfa_core.recommender.factors.model import ColdStart
from mmfa_core.recommender.factors.neighbours import Neighbours
from mmfa_core.recommender.factors.rated import PaperFit, RatedFit
from mmfa_core.recommender.factors.unrated import UnratedFit
from mmfa_core.recommender.learning.blend_fit import learn_blend
from mmfa_core.recommender.learning.cold_copies import ColdCopies, choose_folds
from mmfa_core.recommender.learning.holdout import RandomItems, RankerHoldout, choose_holdout
from mmfa_core.recommender.learning.replay import RecentLog, Replay
from mmfa_core.recommender.learning.resting import resting_signals
from mmfa_core.recommender.learning.selection import useful_signals
from mmfa_core.recommender.live.tail import Tail
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import Blend
from mmfa_core.recommender.settings import Settings
from mmfa_core.recommender.side.catalogue import EncodedCatalogue
from mmfa_core.recommender.signals.attributes import UserAttributes
from mmfa_core.recommender.signals.direction import RecentDirection
from mmfa_core.recommender.signals.factors import Factors
from mmfa_core.recommender.signals.live_transitions import LiveTransitions
from mmfa_core.recommender.signals.live_trend import LiveTrend
from mmfa_core.recommender.signals.low_ratings import LowRatings
from mmfa_core.recommender.signals.meaning import Meaning
from mmfa_core.recommender.signals.queries import LIFETIME
from mmfa_core.recommender.signals.repeats import Repeats
from mmfa_core.recommender.signals.signal import Signal
from mmfa_core.recommender.signals.together import Together
from mmfa_core.recommender.signals.transitions import Transitions
from mmfa_core.recommender.signals.trend import Trend
from mmfa_core.recommender.signals.walk import RandomWalk
from mmfa_core.recommender.signals.words import Words
from mmfa_core.recommender.thorough import fit_slow_signals, refit_slow_signals, slow_steps
from mmfa_core.storable import flatten

OnProgress: TypeAlias = Callable[[float], None]  # with the share that is done
_Links: TypeAlias = tuple[Neighbours, list[Signal]]  # the item-to-item tables

_ENCODING_SHARE = 0.7  # of a fit's time, with a sentence encoder


def fit_model(
    population: Population,
    items: Sequence[ItemFacts],
    settings: Settings,
    on_progress: OnProgress = lambda share: None,
    *,
    orders: Events | None = None,
) -> FittedModel:
    """`population` is of `EventShard`s, whose events hold row numbers of `items`. For `orders` see `named_orders`.

    The model comes with the tail of this log, in which users have numbers of the fit's own. Whoever goes on to `update`
    it gives it a tail with their numbers first.
    """
    try:
        with threadpool_limits(1, "blas"):
            model = _fit(population, items, orders or Events.of_none(), settings, on_progress)
    except np.linalg.LinAlgError as error:
        raise FitError(f"the fit broke down: {error}") from error
    population.total(forget)
    if not all(np.isfinite(array).all() for array in flatten(replace(model, signals=()))[1].values()):
        raise FitError("the fit gave numbers that are not finite")
    on_progress(1.0)
    return model


def _fit(
    population: Population, items: Sequence[ItemFacts], orders: Events, settings: Settings, on_progress: OnProgress
) -> FittedModel:
    population = View(population, WithoutFloods.fit(population))
    timeline = Timeline.fit(population) if settings.time else Timeline.none()
    population = View(population, timeline.cleaning())
    counted = count_feedback(population, len(items))
    has_ratings, first = counted.rated.any(), _ENCODING_SHARE if settings.encoder else 0.05
    if not has_ratings and settings.method == "default":
        # With no order there is no sequence model, and a thorough fit spends that time on wider factors.
        usual = constants.THOROUGH_FACTORS if settings.thorough and not timeline else constants.IMPLICIT_FACTORS
        settings = replace(settings, factors=settings.factors or usual)
    catalogue = EncodedCatalogue.of(items, counted.counts > 0, settings, lambda share: on_progress(first * share))
    done, other_steps = count(1), 4 + settings.thorough * slow_steps(bool(timeline))

    def on_step() -> None:
        on_progress(first + (1 - first) * next(done) / (sum(factors.sweeps()) + other_steps))

    method = PaperFit if settings.method == "paper" else RatedFit if has_ratings else UnratedFit
    factors = method(catalogue, counted, settings, on_step)
    if method is PaperFit:
        factors.run(whole := _stage(population, counted), factors.sweeps()[1])
        cold_start = factors.cold_start(whole, counted.counts > 0)
        return FittedModel(factors.model(whole, Neighbours.none(), cold_start), timeline)
    return _BlendedFit(population, timeline.cleaning()(orders), timeline, factors, on_step).run()


def _stage(population: Population, counted: FeedbackCounts) -> Stage:
    sample = sample_users(population, counted)
    return Stage(population, counted, sample, sample.histories())


@dataclass(frozen=True)
class _BlendedFit:
    population: Population
    orders: Events
    timeline: Timeline
    factors: FactorFit
    on_step: Callable[[], None]

    def run(self) -> FittedModel:
        factors = self.factors
        holdout, early = self._held_out()
        factors.run(early, factors.sweeps()[0])
        replay, tail, live_after = self._replay(holdout)
        links = self._links(early, holdout(self.orders) if len(replay.questions.baskets.items) else None)
        self.on_step()
        blend, slow = self._blend(replay.with_enough_values(early.sample), early, links)
        self.on_step()

        held_share = 1 - early.counted.counts.sum() / factors.counted.counts.sum()
        is_negligible = held_share <= constants.NEGLIGIBLE_SLICE
        del early, replay
        whole = _stage(self.population, factors.counted)
        factors.run(whole, 1 if is_negligible else factors.sweeps()[1])
        links = self._final_links(whole, links, held_share)
        slow = slow if is_negligible else refit_slow_signals(slow, whole, factors.settings.seed, self.on_step)
        model = self._model(whole, links, factors.cold_start(whole, whole.counted.counts > 0), self._end)
        model = replace(model, signals=[*model.signals, *slow], blend=blend, live_after=live_after, tail=tail)
        return replace(model, resting=resting_signals(model, whole.sample))

    def _replay(self, holdout: RankerHoldout) -> tuple[Replay, Tail, float]:
        """With the finished model's `tail` and `live_after`."""
        if isinstance(holdout, RandomItems):
            return Replay.at_random(self.population, holdout, self._end), Tail(), self.timeline.end
        recent = RecentLog.read(self.population, self.timeline, holdout.cut)
        return Replay.in_order(self.population, recent, holdout.cut), recent.tail(), -np.inf

    def _blend(self, replay: Replay, early: Stage, links: _Links) -> tuple[Blend, list[Signal]]:
        """With those of a thorough fit's slow signals that it uses, which follow the others."""

        def without(fold: Integers) -> ColdStart:
            is_training = early.counted.counts > 0
            is_training[fold] = len(fold) == is_training.sum()  # a lone item has to stand for itself
            return self.factors.cold_start(early, is_training)

        folds = choose_folds(early.counted.counts)
        cold_starts = [without(fold) for fold in folds]
        model = self._model(early, links, cold_starts[0], replay.start)

        def lesson(slow: Sequence[Signal]) -> tuple[Population, FittedModel, Replay, ColdCopies]:
            taught = replace(model, signals=[*model.signals, *slow])
            return self.population, taught, replay, ColdCopies.of(taught, self.factors, folds, cold_starts)

        slow: list[Signal] = []
        if self.factors.settings.thorough:
            slow = fit_slow_signals(early, bool(self.timeline), self.factors.settings.seed, self.on_step)
            slow = useful_signals(*lesson(slow), slow)
        return learn_blend(*lesson(slow)), slow

    @property
    def _end(self) -> float:
        return float(self.timeline.times[-1]) if self.timeline else np.nan

    @property
    def _first_horizon(self) -> int:
        return 0 if self.timeline else LIFETIME

    def _held_out(self) -> tuple[RankerHoldout, Stage]:
        holdout = choose_holdout(self.population, self.timeline, thorough=self.factors.settings.thorough)
        rest = View(self.population, holdout)
        try:
            return holdout, _stage(rest, count_feedback(rest, len(self.factors.catalogue)))
        except NoFeedbackError:
            return RandomItems(0.0), _stage(self.population, self.factors.counted)

    def _final_links(self, whole: Stage, early: _Links, held_share: float) -> _Links:
        """The costlier a table is, the larger the slice must be to be worth finding it again."""
        neighbours, signals = early
        if held_share > constants.NEGLIGIBLE_SLICE:
            return self._links(whole, self.orders, neighbours if held_share <= constants.SMALL_SLICE else None)
        together = Together.fit(self.population, self._orders(whole, self.orders), len(self.factors.catalogue))
        return neighbours, [together if isinstance(signal, Together) else signal for signal in signals]

    def _links(self, stage: Stage, lines: Events | None, neighbours: Neighbours | None = None) -> _Links:
        """`lines` are those of the named orders, or None if no basket will be asked about."""
        items, scale, histories = len(self.factors.catalogue), self.factors.counted.scale, stage.histories
        orders = Orders.of(Events.of_none()) if lines is None else self._orders(stage, lines)
        signals: list[Signal] = [
            RandomWalk.fit(self.population, histories, histories.interests(scale), items, self._first_horizon),
            Together.fit(self.population, orders, items),
        ]
        if self.timeline:
            signals.append(Transitions.fit(self.population, stage.sample, items))
        return neighbours or Neighbours.fit(histories, scale, items), signals

    def _orders(self, stage: Stage, lines: Events) -> Orders:
        """The named orders alone, where they are most of the log. Otherwise visits are guessed from the pauses."""
        lines, events = lines.keep(lines.weights > 0), stage.sample
        if 2 * len(lines.items) >= stage.counted.counts.sum():
            return Orders.of(lines)
        is_for_item = (events.weights > 0) & ~(events.ratings < self.factors.counted.scale.disliked_below)
        return Orders.joined([Orders.of(lines), Orders.of(visits_of(events.keep(is_for_item)))])

    def _model(self, stage: Stage, links: _Links, cold_start: ColdStart, now: float) -> FittedModel:
        catalogue, first = self.factors.catalogue, self._first_horizon
        factors = self.factors.model(stage, links[0], cold_start)
        sizes = len(catalogue), int(self.factors.counted.counts.sum())
        signals: list[Signal] = [
            Factors.fit(factors),
            RecentDirection(first),
            *links[1],
            Trend.fit(stage.population, self.timeline, now, factors.scale, sizes),
            Repeats.fit(stage.sample, stage.histories, len(catalogue)),
        ]
        if self.factors.settings.time:  # even with no times so far, since the events to come will have them
            signals += [LiveTrend(has_youth=True), LiveTransitions()]
        if factors.summary.has_ratings:
            signals.append(LowRatings.fit(factors))
        if self.factors.counted.described_users:
            signals.append(UserAttributes())
        if catalogue.reader.says_more_than_factors:
            signals.append(
                Words.fit(catalogue.texts, len(catalogue.reader.vocabulary), first, factors.summary.has_ratings)
            )
            if catalogue.reader.encoder is not None:
                signals.append(Meaning(catalogue.texts.encoded, first))
        return FittedModel(factors, self.timeline, now, signals)

"""A coordinate search of the few hyperparameters that matter, on a validation split."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.modality import Statistics
from mmfa_core.errors import InputError
from mmfa_core.evaluation.metrics import Holdout, mean_over
from mmfa_core.evaluation.moments import FEW_STOPS
from mmfa_core.evaluation.splits import pair_positions, split
from mmfa_core.modalities.feedback.population import Population, Shard
from mmfa_core.recommender.data.counts import count_feedback
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.settings import RANKING_ONLY, Settings, Weights

# The steps and the exchange rate are guesses.
_STEPS = {"confidence": 2.0, "touch_precision": 2.0, "interest_ridge": 3.0, "neighbour_weight": 2.0, "like_power": 2.0}
_FOR_RATINGS = ("touch_precision", "like_power")  # each weighs the ratings' values against who had what
_MOST_STEPS = 3
_MSE_WORTH = 2.5  # a percent of MSE counts as this many of NDCG
_SAMPLE_PAIRS = 2_000_000  # of a user and an item; bounds the time of a trial
_TRAINING_SHARE = 0.8
_MOST_QUESTIONS, _FEWEST_QUESTIONS = 10_000, 100  # of a replay


class _Trial(NamedTuple):
    model: FittedModel
    ndcg: Floats  # by question
    askers: Integers  # whose each question is
    mse: float  # NaN with no rating values

    def metrics(self) -> dict[str, float | None]:
        return {"ndcg": float(self.ndcg.mean()), "mse": None if np.isnan(self.mse) else self.mse}

    def beats(self, other: _Trial) -> bool:
        """Whether its gain exceeds the standard error of the paired differences, so that noise moves nothing."""
        gain = mean_over((self.ndcg - other.ndcg) / max(other.ndcg.mean(), 1e-9), self.askers)
        loss = self.mse / other.mse - 1 if other.mse > 0 else 0
        return gain.value - _MSE_WORTH * loss > gain.standard_error


def tune(
    population: Population, items: Sequence[ItemFacts], settings: Settings, on_progress: Callable[[float], None]
) -> tuple[Weights, dict[str, Any]]:
    """The chosen weights, and for JSON the trials and the reason for each choice. One weight moves at a time."""
    if settings.method != "default":
        raise InputError("only the default method has weights to tune")
    share = _SAMPLE_PAIRS / count_feedback(population, len(items)).counts.sum()
    sample = Events.joined(population.total(partial(_sample_users, share))["events"])
    holdout, trials = _validation(sample, len(items), settings), []
    if not len(holdout.test_users):
        raise InputError("there are too few ratings to hold any out for tuning; train without it")

    def attempt(weights: Weights, reuse: _Trial | None = None) -> _Trial:
        model = reuse.model.with_weights(weights) if reuse else holdout.fit(items, replace(settings, weights=weights))
        mse = reuse.mse if reuse else holdout.mse(holdout.prediction_of(model)).value
        trial = _Trial(model, holdout.ndcg(holdout.lists_of(model)), holdout.askers[holdout.test_users], mse)
        trials.append({"weights": asdict(weights), **trial.metrics()})
        return trial

    best, reasons = attempt(settings.weights), {}
    searched = [name for name in _STEPS if holdout.counts.rated.any() or name not in _FOR_RATINGS]
    for place, name in enumerate(searched):
        before = best
        best = _line_search(name, best, attempt)
        reasons[name] = _reason(name, before, best)
        on_progress((place + 1) / len(searched))
    reasons = {name: reasons.get(name, "not searched: it concerns ratings, and there are none") for name in _STEPS}
    record = {"split": "warm" if holdout.moments is None else "replay", "held_out": len(holdout.held_out.items)}
    return best.model.settings.weights, record | best.metrics() | {"reasons": reasons, "trials": trials}


def _validation(sample: Events, item_count: int, settings: Settings) -> Holdout:
    """A model with times ranks by what comes next, so it is judged on a replay; any other on a random fifth."""
    if settings.time and not np.isnan(sample.times).all():
        holdout = Holdout.of_replay(split(sample, "replay", settings.seed), item_count, _MOST_QUESTIONS, FEW_STOPS)
        if len(holdout.test_users) >= _FEWEST_QUESTIONS:
            return holdout
    sample = sample.without_times()
    is_train = pair_positions(sample, np.random.default_rng(settings.seed)) < _TRAINING_SHARE
    return Holdout(sample.keep(is_train), sample.keep(~is_train), np.ones(item_count, bool))


def _sample_users(share: float, shard: Shard) -> Statistics:
    """Users are picked by a hash of their history, so the sample is the same however they are sharded."""
    assert isinstance(shard, EventShard)
    blocks = zip(shard.events, shard.parts, strict=True)
    return {"events": [events.take(np.flatnonzero(pairs.hash_fractions() < share)) for events, pairs in blocks]}


def _line_search(name: str, start: _Trial, attempt: Callable[[Weights, _Trial | None], _Trial]) -> _Trial:
    """Multiply one weight by its step, or else divide it, for as long as that is clearly better."""
    best = start
    for factor in (_STEPS[name], 1 / _STEPS[name]):
        for _ in range(_MOST_STEPS):
            weights = best.model.settings.weights
            moved = replace(weights, **{name: getattr(weights, name) * factor})
            trial = attempt(moved, best if name in RANKING_ONLY else None)
            if not trial.beats(best):
                break
            best = trial
        if best is not start:
            break
    return best


def _reason(name: str, before: _Trial, after: _Trial) -> str:
    old, new = (getattr(trial.model.settings.weights, name) for trial in (before, after))
    if after is before:
        return f"kept at {old:g}: neither a higher nor a lower value was clearly better"
    mse = "" if np.isnan(after.mse) else f", MSE {before.mse:.4f} to {after.mse:.4f}"
    return f"{old:g} to {new:g}: validation NDCG@10 went from {before.ndcg.mean():.4f} to {after.ndcg.mean():.4f}{mse}"

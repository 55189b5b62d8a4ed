"""The model beside the paper's method and simple baselines, on one kind of split."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtri, stdtrit

from mmfa_core.arrays import Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.evaluation import baselines
from mmfa_core.evaluation.metrics import Answers, Estimate, Holdout, mean_over
from mmfa_core.evaluation.splits import TEMPORAL, split
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.settings import Settings

_METRICS, _PARTS = ("ndcg", "recall", "coverage", "mse", "rated_recall"), {"mean": "", "margin": "_margin"}
_INTERVAL_LEVELS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_COUNT_EDGES = (0, 1, 5, 20, 50, 200, 1000, np.inf)
_WHY_EMPTY = {
    "last": "no user has events at two different times",
    "replay": "no event of the latest fifth is both later than the rest and about an item with an earlier event",
}


class _Result(NamedTuple):
    """How one ranker did on one holdout."""

    metrics: dict[str, Estimate]
    breakdowns: dict[str, Any]


def evaluate(
    events: Events,
    items: Sequence[ItemFacts],
    settings: Settings,
    kind: str,
    runs: int = 1,
    on_progress: Callable[[float], None] = lambda share: None,
) -> dict[str, Any]:
    """Fit and score on `runs` splits of this `kind` (see `split`), or on the one that a temporal kind has.

    The result is ready for JSON. `models` holds each ranker's metrics with 95% intervals, and the first run's
    breakdowns. Where users came back to items, `with_repeats` holds the same for lists that may offer those again.
    """
    runs, results = 1 if kind in TEMPORAL else runs, []
    for run in range(runs):
        seeded = replace(settings, seed=settings.seed + run)
        holdout = _holdout(events, len(items), kind, seeded.seed)
        methods = ["default", "paper"] if holdout.counts.rated.any() else ["default"]
        models = {}
        for place, method in enumerate(methods):
            on_progress((run + place / len(methods)) / runs)
            models[method] = holdout.fit(items, replace(seeded, method=method))
        results.append(_compare(holdout, models, kind, seeded.seed))
    sizes = {"train": len(holdout.train.items), "test": len(holdout.test.items)}
    study = {"split": kind, "repeats": runs, **sizes, **_summary(holdout, results)}
    if holdout.is_repeat.any():  # only in a temporal split, since the others keep a pair's events together
        holdout = replace(holdout, repeats=True)
        study["with_repeats"] = _summary(holdout, [_compare(holdout, models, kind, settings.seed)])
    return study


def as_frame(study: Mapping[str, Any]) -> pl.DataFrame:
    """The result of `evaluate` with a row for each ranker, and a column for each metric that could be measured."""
    rows = [
        {"model": "mmfa" if name == "default" else name, "repeats": part is not study}
        | {metric + suffix: model[metric][key] for metric in _METRICS for key, suffix in _PARTS.items()}
        for part in (study, study.get("with_repeats", {"models": {}}))
        for name, model in part["models"].items()
    ]
    return pl.DataFrame([column for column in pl.DataFrame(rows) if column.dtype != pl.Null])


def _holdout(events: Events, item_count: int, kind: str, seed: int) -> Holdout:
    holdout = Holdout.of(split(events, kind, seed), item_count)
    if not len(holdout.test.items) or not len(holdout.train.items):
        cause = _WHY_EMPTY.get(kind, "there are too few ratings or events")
        raise InputError(f"nothing can be held out in a {kind} split: {cause}")
    return holdout


def _compare(holdout: Holdout, models: Mapping[str, FittedModel], kind: str, seed: int) -> dict[str, _Result]:
    answers = {name: holdout.answers_of(model) for name, model in models.items()}
    answers["most_popular"] = baselines.most_popular(holdout)
    if kind in TEMPORAL:
        answers["trending"] = baselines.trending(holdout)
    if holdout.repeats:
        answers["own_favourites"] = baselines.own_favourites(holdout)
    answers["chance"] = baselines.chance(holdout, seed)
    return {name: _Result(holdout.metrics(each), _breakdowns(holdout, each)) for name, each in answers.items()}


def _summary(holdout: Holdout, runs: Sequence[Mapping[str, _Result]]) -> dict[str, Any]:
    models = {
        name: {
            metric: _interval([run[name].metrics[metric] for run in runs if name in run]) for metric in first.metrics
        }
        | first.breakdowns
        for name, first in runs[0].items()
    }
    return {"judged_users": len(np.unique(holdout.askers[holdout.test_users])), "models": models}


def _interval(estimates: Sequence[Estimate]) -> dict[str, float | None]:
    """Student's interval over the runs; with one run, a normal one over users."""
    values = np.array([estimate.value for estimate in estimates])
    margin = 1.96 * estimates[0].standard_error
    if len(values) > 1:
        margin = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return {"mean": _number(values.mean()), "margin": _number(margin)}


def _breakdowns(holdout: Holdout, answers: Answers) -> dict[str, Any]:
    """Accuracy by the user's and by the item's amount of training data, and the calibration of the intervals."""
    activity, popularity = holdout.known.lengths, holdout.counts.counts[holdout.held_out.items]
    ndcg, prediction = holdout.ndcg(answers.lists), answers.prediction
    by_activity = [
        {"ratings": label, "mse": _number(holdout.mse(prediction, among[holdout.held_out.users]).value)}
        | {"ndcg": _number(mean_over(ndcg[among[holdout.test_users]]).value)}
        for label, among in _bands(activity)
    ]
    by_popularity = [
        {"ratings": label, "mse": _number(holdout.mse(prediction, among).value)} for label, among in _bands(popularity)
    ]
    distance = np.abs(holdout.held_out.ratings - prediction.mean) / prediction.sd
    distance = distance[~np.isnan(distance)]
    calibration = [
        {"level": level, "inside": _number(mean_over(distance <= ndtri(0.5 + level / 2)).value)}
        for level in _INTERVAL_LEVELS
    ]
    return {"by_activity": by_activity, "by_popularity": by_popularity, "calibration": calibration}


def _bands(counts: Integers) -> list[tuple[str, Mask]]:
    bands = []
    for low, high in pairwise(_COUNT_EDGES):
        label = f"{low}+" if np.isinf(high) else str(low) if high == low + 1 else f"{low}–{high - 1}"
        bands.append((label, (low <= counts) & (counts < high)))
    return [(label, among) for label, among in bands if among.any()]


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None

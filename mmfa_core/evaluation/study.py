"""The default model beside the paper's method and two baselines, on repeated splits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.evaluation.metrics import LIST_LENGTH, Answers, Figure, Holdout, mean_over
from mmfa_core.evaluation.splits import Split, split
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.population import Shard
from mmfa_core.recommender.data.counts import FeedbackCounts, count_feedback
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.factors.start import item_bias
from mmfa_core.recommender.fit import fit_model
from mmfa_core.recommender.settings import Settings

MODELS = ("default", "paper", "most_popular", "chance")
_INTERVAL_LEVELS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_COUNT_EDGES = (0, 1, 5, 20, 50, 200, 1000, np.inf)


def evaluate(
    histories: Histories,
    items: Sequence[ItemFacts],
    settings: Settings,
    mode: str,
    repeats: int,
    times: Floats | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> dict[str, Any]:
    """Ready for JSON: each model's figures with 95% intervals, and from the first repeat its breakdowns."""
    repeats = 1 if mode == "time" else repeats  # there is only one such split
    runs: dict[str, list[dict[str, Figure]]] = defaultdict(list)
    breakdowns = {}
    for repeat in range(repeats):
        parts = split(histories, mode, settings.seed + repeat, times)
        if not len(parts.test.items) or not len(parts.train.items):
            raise InputError(f"there are too few ratings to hold any out in a {mode} split")
        counted = count_feedback(Shard([parts.train]), len(items))
        holdout = holdout_of(parts, parts.test, counted)
        for place, name in enumerate(MODELS):
            on_progress((repeat + min(place, 2) / 2) / repeats)
            if name == "paper" and not counted.rated.any():
                continue
            answers = _answers(name, holdout, counted, items, replace(settings, seed=settings.seed + repeat))
            runs[name].append(holdout.figures(answers))
            if repeat == 0:
                breakdowns[name] = _breakdowns(holdout, answers, counted)
    models = {
        name: {measure: _interval([run[measure] for run in runs[name]]) for measure in runs[name][0]} | breakdowns[name]
        for name in runs
    }
    sizes = {"train": len(parts.train.items), "test": len(parts.test.items), "judged_users": len(holdout.judged)}
    return {"split": mode, "repeats": repeats, **sizes, "models": models}


def holdout_of(parts: Split, held_out: Histories, counted: FeedbackCounts) -> Holdout:
    """Lists are drawn from the whole catalogue, or in a cold split from the held-out items."""
    catalogue = len(counted.counts)
    candidates = np.bincount(held_out.items, minlength=catalogue) > 0 if parts.mode == "cold" else np.ones(catalogue)
    return Holdout(parts.train, held_out, candidates.astype(bool), counted.scale)


def most_popular(holdout: Holdout, counted: FeedbackCounts) -> Answers:
    """Lists by number of ratings. Its prediction is the item's mean, shrunk."""
    scale, items = counted.scale, holdout.held_out.items
    shuffled = np.random.default_rng(0).permutation(len(counted.counts))
    order = shuffled[np.argsort(-counted.counts[shuffled], kind="stable")]
    mean = scale.mean + scale.deviation * item_bias(counted)[items]
    return Answers(
        Prediction(mean, np.full(len(mean), scale.deviation)), counted.counts[items], holdout.lists_by(order)
    )


def _chance(holdout: Holdout, counted: FeedbackCounts, seed: int) -> Answers:
    """Random lists. Its prediction is the user's mean."""
    rng, known, scale = np.random.default_rng(seed), holdout.known, counted.scale
    pool, lists = np.flatnonzero(holdout.candidates), np.full((len(holdout.judged), LIST_LENGTH), -1)
    for entries, user in zip(lists, holdout.judged, strict=True):
        own = known.span(user, user + 1).items
        drawn = rng.choice(pool, min(len(pool), LIST_LENGTH + len(own)), replace=False)
        rows = drawn[~np.isin(drawn, own)][:LIST_LENGTH]
        entries[: len(rows)] = rows
    sums = np.bincount(known.users, scale.standardise(known.ratings), len(known))
    counts = np.bincount(known.users, ~np.isnan(known.ratings), len(known))
    mean = (scale.mean + scale.deviation * sums / np.maximum(counts, 1))[holdout.held_out.users]
    return Answers(Prediction(mean, np.full(len(mean), scale.deviation)), np.zeros(len(mean)), lists)


def _answers(
    name: str, holdout: Holdout, counted: FeedbackCounts, items: Sequence[ItemFacts], settings: Settings
) -> Answers:
    if name == "most_popular":
        return most_popular(holdout, counted)
    if name == "chance":
        return _chance(holdout, counted, settings.seed)
    return holdout.answers_of(
        fit_model(EventShard([Events.of_histories(holdout.known)]), items, replace(settings, method=name))
    )


def _interval(figures: Sequence[Figure]) -> dict[str, float | None]:
    """Student's interval over the repeats; with one repeat, a normal one over users."""
    values = np.array([figure.value for figure in figures])
    margin = 1.96 * figures[0].standard_error
    if len(values) > 1:
        margin = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return {"mean": _number(values.mean()), "margin": _number(margin)}


def _breakdowns(holdout: Holdout, answers: Answers, counted: FeedbackCounts) -> dict[str, Any]:
    activity, popularity = holdout.known.lengths, counted.counts[holdout.held_out.items]
    ndcg, prediction = holdout.ndcg(answers.lists), answers.prediction
    by_activity = [
        {"ratings": label, "mse": _number(holdout.mse(prediction, among[holdout.held_out.users]).value)}
        | {"ndcg": _number(mean_over(ndcg[among[holdout.judged]]).value)}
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

"""The simple rankers that a model must beat to be worth running. None shares any code with the model's signals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.evaluation.metrics import LIST_LENGTH, Answers, Holdout
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.factors.start import item_bias

_TRENDING_WINDOW = 0.05  # the share of the training events that count as recent; a guess


def most_popular(holdout: Holdout) -> Answers:
    """Ranks items by their number of users, and predicts an item's shrunken mean rating."""
    counts, items = holdout.counts, holdout.held_out.items
    order = _best_first(holdout, counts.counts)
    mean = counts.scale.mean + counts.scale.deviation * item_bias(counts)[items]
    return Answers(_prediction(holdout, mean), counts.counts[items], _lists(holdout, lambda own, count: order[:count]))


def trending(holdout: Holdout) -> Answers:
    """Ranks items by their number of recent events, and predicts no ratings."""
    order = _trending_order(holdout)
    return _lists_alone(holdout, _lists(holdout, lambda own, count: order[:count]))


def own_favourites(holdout: Holdout) -> Answers:
    """Ranks the user's own items by how often they had each, the latest first among equals; then what is trending."""
    order = _trending_order(holdout)

    def ranking(own: Events, count: int) -> Integers:
        items, recency, counts = np.unique(own.items[own.weights > 0][::-1], return_index=True, return_counts=True)
        return np.append(items[np.lexsort((recency, -counts))], order[:count][~np.isin(order[:count], items)])

    return _lists_alone(holdout, _lists(holdout, ranking))


def chance(holdout: Holdout, seed: int = 0) -> Answers:
    """Ranks items at random, and predicts the user's mean rating."""
    rng, train, scale = np.random.default_rng(seed), holdout.train, holdout.counts.scale
    pool = np.flatnonzero(holdout.candidates)
    lists = _lists(holdout, lambda own, count: rng.choice(pool, min(len(pool), count), replace=False))
    sums = np.bincount(train.users, scale.standardise(train.ratings), len(train))
    counts = np.bincount(train.users, ~np.isnan(train.ratings), len(train))
    mean = (scale.mean + scale.deviation * sums / np.maximum(counts, 1))[holdout.held_out.users]
    return Answers(_prediction(holdout, mean), np.zeros(len(mean)), lists)


def _trending_order(holdout: Holdout) -> Integers:
    train = holdout.train
    times = np.nan_to_num(train.times, nan=-np.inf)
    is_recent = (times >= np.quantile(times, 1 - _TRENDING_WINDOW, method="lower")) & (train.weights > 0)
    recent = np.bincount(train.items[is_recent], minlength=len(holdout.candidates))
    return _best_first(holdout, recent, holdout.counts.counts)


def _best_first(holdout: Holdout, *scores: Integers) -> Integers:
    """The candidates by the first of the `scores`, then by the next. Ties that remain fall at random."""
    order = np.lexsort([np.random.default_rng(0).random(len(scores[0])), *(-each for each in reversed(scores))])
    return np.asarray(order[holdout.candidates[order]])


def _lists(holdout: Holdout, ranking: Callable[[Events, int], Integers]) -> Integers:
    """`ranking` gives at least so many of a user's best items, from which those that may not be offered are removed."""
    lists = np.full((len(holdout.test_users), LIST_LENGTH), -1)
    for places, user in zip(lists, holdout.test_users, strict=True):
        own = holdout.train.span(user, user + 1)
        barred = own.items[own.weights < 0] if holdout.repeats else own.items
        best = ranking(own, LIST_LENGTH + len(own.items))
        best = best[~np.isin(best, barred)][:LIST_LENGTH]
        places[: len(best)] = best
    return lists


def _prediction(holdout: Holdout, mean: Floats) -> Prediction:
    return Prediction(mean, np.full(len(mean), holdout.counts.scale.deviation))


def _lists_alone(holdout: Holdout, lists: Integers) -> Answers:
    nothing = np.full(len(holdout.held_out.items), np.nan)
    return Answers(Prediction(nothing, nothing), nothing, lists)

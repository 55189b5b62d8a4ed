"""The simple rankers that a model must beat to be worth running. None shares any code with the model's signals."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.evaluation.metrics import LIST_LENGTH, Answers, Holdout
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.factors.start import item_bias

_Ranking: TypeAlias = Callable[[int, int], Integers]  # for a user of the test, at least so many of their best items

_TRENDING_WINDOW = 0.05  # the share of the training events that count as recent; a guess
_HALF_LIVES = 10, 100, 1000  # in events, where the log is played
_HALVINGS_READ = 5


def most_popular(holdout: Holdout) -> Answers:
    """Ranks items by their number of users, and predicts an item's shrunken mean rating."""
    counts, items = holdout.counts, holdout.held_out.items
    order = _best_first(holdout, counts.counts)
    mean = counts.scale.mean + counts.scale.deviation * item_bias(counts)[items]
    return Answers(_prediction(holdout, mean), counts.counts[items], _lists(holdout, lambda user, count: order[:count]))


def trending(holdout: Holdout) -> Answers:
    """Ranks items by their number of recent events, and predicts no ratings.

    Where the model is told of the log up to each question, so is this baseline. Sites differ a hundredfold in how fast
    a trend passes, so it is also given the half-life that turns out best.
    """
    if holdout.moments is None:
        return _lists_alone(holdout, _lists(holdout, _trending(holdout)))
    tried = (_lists(holdout, _trending(holdout, half_life)) for half_life in _HALF_LIVES)
    return _lists_alone(holdout, max(tried, key=lambda lists: holdout.ndcg(lists).sum()))


def own_favourites(holdout: Holdout) -> Answers:
    """Ranks the user's own items by how often they had each, the latest first among equals; then what is trending."""
    filling = _trending(holdout)

    def ranking(user: int, count: int) -> Integers:
        own = holdout.known.span(user, user + 1)
        items, recency, counts = np.unique(own.items[own.weights > 0][::-1], return_index=True, return_counts=True)
        return _followed_by(items[np.lexsort((recency, -counts))], filling(user, count))

    return _lists_alone(holdout, _lists(holdout, ranking))


def chance(holdout: Holdout, seed: int = 0) -> Answers:
    """Ranks items at random, and predicts the user's mean rating."""
    rng, known, scale = np.random.default_rng(seed), holdout.known, holdout.counts.scale
    pool = np.flatnonzero(holdout.candidates)
    lists = _lists(holdout, lambda user, count: rng.choice(pool, min(len(pool), count), replace=False))
    sums = np.bincount(known.users, scale.standardise(known.ratings), len(known))
    counts = np.bincount(known.users, ~np.isnan(known.ratings), len(known))
    mean = (scale.mean + scale.deviation * sums / np.maximum(counts, 1))[holdout.held_out.users]
    return Answers(_prediction(holdout, mean), np.zeros(len(mean)), lists)


def _trending(holdout: Holdout, half_life: int = _HALF_LIVES[1]) -> _Ranking:
    order, moments = _trending_order(holdout), holdout.moments
    if moments is None:
        return lambda user, count: order[:count]
    fading = 0.5 ** (np.arange(_HALVINGS_READ * half_life) / half_life)

    def ranking(user: int, count: int) -> Integers:
        latest = moments.votes[: moments.votes_known[user]][::-1][: len(fading)]
        items, places = np.unique(latest["item"], return_inverse=True)
        scores = np.bincount(places, fading[: len(latest)] * (latest["weight"] > 0), len(items))
        return _followed_by(items[np.argsort(-scores, kind="stable")[:count]], order[:count])

    return ranking


def _followed_by(items: Integers, more: Integers) -> Integers:
    return np.append(items, more[~np.isin(more, items)])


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


def _lists(holdout: Holdout, ranking: _Ranking) -> Integers:
    """The head of each test user's ranking, without the items that they may not be offered."""
    lists = np.full((len(holdout.test_users), LIST_LENGTH), -1)
    for places, user in zip(lists, holdout.test_users, strict=True):
        own = holdout.known.span(user, user + 1)
        barred = own.items[own.weights < 0] if holdout.repeats else own.items
        best = ranking(user, LIST_LENGTH + len(own.items))
        best = best[~np.isin(best, barred)][:LIST_LENGTH]
        places[: len(best)] = best
    return lists


def _prediction(holdout: Holdout, mean: Floats) -> Prediction:
    return Prediction(mean, np.full(len(mean), holdout.counts.scale.deviation))


def _lists_alone(holdout: Holdout, lists: Integers) -> Answers:
    nothing = np.full(len(holdout.held_out.items), np.nan)
    return Answers(Prediction(nothing, nothing), nothing, lists)

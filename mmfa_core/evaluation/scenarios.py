"""Accuracy between trainings: after a new user's first ratings, and after a new item's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.evaluation.baselines import most_popular
from mmfa_core.evaluation.metrics import Holdout
from mmfa_core.evaluation.splits import position_within
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.settings import Settings

_LEFT_OUT = 0.25


def by_history_length(
    events: Events, items: Sequence[ItemFacts], lengths: Sequence[int], seed: int = 0
) -> dict[int, tuple[float, float]]:
    """NDCG@10 of users left out of training, from that many folded-in ratings; and most-popular's beside it."""
    rng, events = np.random.default_rng(seed), events.without_times()
    is_new, turn = (rng.random(len(events)) < _LEFT_OUT)[events.users], _random_ranks(events.users, rng)

    def knowing(length: int) -> Holdout:
        is_test = is_new & (turn >= length)
        return Holdout(events.keep(~is_test), events.keep(is_test), np.ones(len(items), bool))

    model, results = knowing(0).fit(items, Settings()), {}
    for length in lengths:
        holdout = knowing(length)
        results[length] = holdout.ndcg(holdout.lists_of(model)).mean(), holdout.ndcg(most_popular(holdout).lists).mean()
    return results


def by_first_ratings(
    events: Events, items: Sequence[ItemFacts], counts: Sequence[int], seed: int = 0
) -> dict[int, float]:
    """MSE on items left out of training, once each has had that many ratings. The test ratings stay the same."""
    rng = np.random.default_rng(seed)
    is_new_item = rng.random(len(items)) < _LEFT_OUT
    is_new, turn, rows = is_new_item[events.items], _random_ranks(events.items, rng), np.flatnonzero(is_new_item)
    holdout = Holdout(events.keep(~is_new), events.keep(is_new & (turn >= max(counts))), is_new_item)
    model, results = holdout.fit(items, Settings()), {}
    for count in counts:
        learned = model.with_items(rows, [items[row] for row in rows.tolist()], [events.keep(~is_new | (turn < count))])
        results[count] = holdout.mse(holdout.prediction_of(learned)).value
    return results


def _random_ranks(groups: Integers, rng: np.random.Generator) -> Integers:
    """Each entry's place in a random order of its group."""
    return np.asarray(np.rint(position_within(groups, rng) * np.bincount(groups)[groups]))

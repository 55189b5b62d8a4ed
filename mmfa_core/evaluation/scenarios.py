"""What happens between trainings: a new user's first ratings, and a new item's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.evaluation.metrics import Holdout
from mmfa_core.evaluation.splits import position_within
from mmfa_core.evaluation.study import most_popular
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.recommender.data.counts import count_feedback
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.fit import fit_model
from mmfa_core.recommender.settings import Settings

_LEFT_OUT = 0.25


def by_history_length(
    histories: Histories, items: Sequence[ItemFacts], lengths: Sequence[int], seed: int = 0
) -> dict[int, tuple[float, float]]:
    """NDCG@10 of users left out of training, from that many folded-in ratings; and most-popular's beside it."""
    rng = np.random.default_rng(seed)
    is_new = rng.random(len(histories)) < _LEFT_OUT
    train, newcomers = (
        EventShard([Events.of_histories(histories.take(np.flatnonzero(~is_new)))]),
        histories.take(np.flatnonzero(is_new)),
    )
    model, counted = fit_model(train, items, Settings()), count_feedback(train, len(items))
    turn, results = _turns(newcomers.users, rng), {}
    for length in lengths:
        holdout = Holdout(
            newcomers.keep(turn < length), newcomers.keep(turn >= length), np.ones(len(items), bool), model.scale
        )
        results[length] = (
            holdout.ndcg(holdout.lists_of(model)).mean(),
            holdout.ndcg(most_popular(holdout, counted).lists).mean(),
        )
    return results


def by_first_ratings(
    histories: Histories, items: Sequence[ItemFacts], counts: Sequence[int], seed: int = 0
) -> dict[int, float]:
    """MSE on items left out of training, once each has had that many ratings. The test ratings stay the same."""
    rng = np.random.default_rng(seed)
    is_new_item = rng.random(len(items)) < _LEFT_OUT
    is_new, turn, rows = is_new_item[histories.items], _turns(histories.items, rng), np.flatnonzero(is_new_item)
    model = fit_model(EventShard([Events.of_histories(histories.keep(~is_new))]), items, Settings())
    holdout = Holdout(histories.keep(~is_new), histories.keep(is_new & (turn >= max(counts))), is_new_item, model.scale)
    results = {}
    for count in counts:
        raters = histories.keep(~is_new | (turn < count))
        learned = model.with_items(rows, [items[row] for row in rows.tolist()], [Events.of_histories(raters)])
        results[count] = holdout.mse(
            learned.predict(Events.of_histories(holdout.known), holdout.held_out.users, holdout.held_out.items)
        ).value
    return results


def _turns(groups: Integers, rng: np.random.Generator) -> Integers:
    """Each entry's place in a random order of its group."""
    return np.asarray(np.rint(position_within(groups, rng) * np.bincount(groups)[groups]))

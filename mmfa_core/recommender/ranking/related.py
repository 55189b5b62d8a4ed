"""Lists around an item: its substitutes (`similar`), and its complements (`together`)."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.constants import ORDER_SHRINKAGE, PERSONAL_PULL, SIMILAR_WORDS_EVENTS, SIMILAR_WORDS_SHARE
from mmfa_core.recommender.factors.similarity import similarities
from mmfa_core.recommender.live.neighbours import in_same_visit, visit_totals
from mmfa_core.recommender.model import FittedModel, Profile
from mmfa_core.recommender.reranking.ranking import Ranking, without
from mmfa_core.recommender.signals.queries import LIFETIME
from mmfa_core.recommender.signals.together import Together
from mmfa_core.recommender.signals.words import Words

Relation = Literal["similar", "together"]

_FILLER = 1e-4  # the highest score of an item that is only there to keep a list of complements full
_ITEMS_FOR_TASTE = 30
_PRIOR_PAIRS = 2000  # what the training's popularity weighs beside that in the visits since


class _Orders(NamedTuple):
    """Orders and visits, each counted by its `order_weight`. Every table is by item."""

    shared: Floats  # those that hold it and the item asked about
    sizes: Floats  # all that hold it
    pairs: Floats  # the other lines in those

    @classmethod
    def none(cls, items: int) -> _Orders:
        return cls(*np.zeros((3, items), np.float32))


def related(model: FittedModel, relation: Relation, rows: Integers, profile: Profile | None = None) -> Ranking:
    """The other items, by their mean relation to `rows`. With one user's `profile`, those to their taste move up."""
    scores_of = _likeness if relation == "similar" else _association
    scores = np.mean([scores_of(model, row) for row in rows.tolist()], axis=0)
    if profile is not None and len(profile.weights):
        scores += PERSONAL_PULL * np.abs(scores) * (_closeness_to_taste(profile) - 1) / 2
    best = Ranking.by(scores).best
    return Ranking(lambda among, count: best(without(among, rows), count))


def _likeness(model: FittedModel, row: int) -> Floats:
    """(items,), from -1 to 1: by the factors, the words, and the visits since the training."""
    likeness: Floats = similarities(model.factors, np.array([row]), slice(None))[0]
    if (words := model.signal(Words)) is not None and model.reader is not None and words.weights[row].any():
        # The factors of an item that few have touched say little, and its words must speak for it.
        events = model.factors.items.popularity * model.summary.ratings
        by_words = SIMILAR_WORDS_SHARE * SIMILAR_WORDS_EVENTS / (SIMILAR_WORDS_EVENTS + np.minimum(events[row], events))
        likeness += by_words * (words.cosines(row, np.arange(len(likeness))) - likeness)
    if model.is_live and (live := _since_training(model, row)).shared.any():
        # On a quiet site, one launch would be most of the visits, and so could never be above chance.
        popularity = live.pairs + _PRIOR_PAIRS * model.factors.items.popularity
        likeness += (1 - likeness) * _above_chance(live, row, popularity).clip(0, 1)
    return likeness


def _association(model: FittedModel, row: int) -> Floats:
    """(items,), from 0 to 1: how much more often than by chance each is in the same order or visit."""
    orders = _Orders(*np.add(_at_training(model, row), _since_training(model, row)))
    filler = _FILLER * (1 + similarities(model.factors, np.array([row]), slice(None))[0]) / 2
    return np.asarray(_above_chance(orders, row, orders.pairs).clip(0, 1 - _FILLER) + filler)


def _above_chance(orders: _Orders, row: int, popularity: Floats) -> Floats:
    """A cosine of the shared orders, less those that two unrelated items of the same popularity would share."""
    by_chance = popularity * (orders.pairs[row] / max(popularity.sum(), 1))
    sizes = orders.sizes + np.float32(ORDER_SHRINKAGE)
    return np.asarray((orders.shared - by_chance) / np.sqrt(sizes * sizes[row]))


def _at_training(model: FittedModel, row: int) -> _Orders:
    orders, signal = _Orders.none(len(model.cold)), model.signal(Together)
    if signal is not None:
        known = slice(len(signal.sizes))
        orders.sizes[known], orders.pairs[known] = signal.sizes - ORDER_SHRINKAGE, signal.pairs
        if row < len(signal.sizes):
            own = slice(*signal.links.starts[row : row + 2])
            targets = signal.links.targets[own]
            orders.shared[targets] = signal.links.weights[own] * np.sqrt(signal.sizes[row] * signal.sizes[targets])
    return orders


def _since_training(model: FittedModel, row: int) -> _Orders:
    orders, activity = _Orders.none(len(model.cold)), model.activity
    since = float(np.fmax(model.now, -np.inf))
    if not activity.latest_time > since:
        return orders
    sizes, pairs = visit_totals(activity.paths, since)
    orders.sizes[activity.rows[1:]], orders.pairs[activity.rows[1:]] = sizes[1:], pairs[1:]
    _, targets, weights, (followed,) = in_same_visit(activity.paths, np.array([row], np.int32), since)
    if followed:
        is_agreed = np.bincount(targets)[targets] > 1  # one visitor links nothing
        # Only the item's latest orders were followed, and they stand for all of them.
        np.add.at(orders.shared, targets[is_agreed], weights[is_agreed] * (orders.sizes[row] / followed))
        np.minimum(orders.shared, orders.sizes, out=orders.shared)
    return orders


def _closeness_to_taste(profile: Profile) -> Floats:
    """(items,), from -1 to 1: each one's similarity to the user's latest items, beside the closest one's."""
    pairs = profile.interactions
    latest = np.argsort(pairs.ages, kind="stable")[:_ITEMS_FOR_TASTE]
    weights = profile.weights[latest, LIFETIME] * np.where(
        pairs.ratings[latest] < profile.model.scale.disliked_below, -1, 1
    )
    closeness = weights.astype(np.float32) @ similarities(profile.model, pairs.items[latest], slice(None))
    return np.asarray(closeness / (np.abs(closeness).max() + 1e-9))

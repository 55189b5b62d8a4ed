"""What lies around an item: similar items, its audience, and its place on a map."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.recommender.constants import SIMILAR_WORDS_EVENTS, SIMILAR_WORDS_SHARE
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.similarity import best_first, map_positions, similarities
from mmfa_core.recommender.factors.vectors import UserVectors
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.signals.words import Words

_LANDMARKS = 400


def similar_items(model: FittedModel, row: int, eligible: Mask, count: int) -> tuple[Integers, Floats]:
    """The rows of the `count` eligible items that are most like this one, and their similarities, from -1 to 1."""
    rows = np.flatnonzero(eligible)
    rows = rows[rows != row]
    likeness = similarities(model.factors, np.array([row]), slice(None))[0, rows]
    if (words := model.signal(Words)) is not None and model.reader is not None and words.weights[row].any():
        # The factors of an item that few have touched say little, and its words must speak for it.
        events = model.factors.items.popularity * model.summary.ratings
        by_words = (
            SIMILAR_WORDS_SHARE * SIMILAR_WORDS_EVENTS / (SIMILAR_WORDS_EVENTS + np.minimum(events[row], events[rows]))
        )
        likeness += by_words * (words.cosines(row, rows) - likeness)
    order = best_first(likeness, count)
    return rows[order], likeness[order]


def audience_scores(model: FittedModel, row: int, vectors: Floats) -> Floats:
    """The item's score for each row of a `fold_in` table, by the factors alone: the other signals need histories."""
    users, items = UserVectors.of(vectors, *model.factors.sizes), model.factors.items
    margin = np.vecdot(users.taste, items.means[row]) / np.sqrt(users.noise + items.rating_variance[row])
    interest = np.vecdot(users.interest, items.interest_factors[row])
    return scoring.list_scores(interest, margin, float(model.settings.weights.like_power))


def item_map(model: FittedModel, row: int, eligible: Mask) -> tuple[Integers, Floats]:
    """The item, then the eligible ones of most interest to the mean user: their rows, and (x, y) within ±1."""
    factors, visible = model.factors, np.flatnonzero(eligible)
    landmarks = visible[best_first((factors.items.interest_factors @ factors.population.interest)[visible], _LANDMARKS)]
    rows = np.append(row, landmarks[landmarks != row])
    return rows, map_positions(factors, landmarks if len(landmarks) else rows, rows)

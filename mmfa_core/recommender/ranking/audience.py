"""Where an item stands: among the users, and on a map of the catalogue."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.similarity import best_first, map_positions
from mmfa_core.recommender.factors.vectors import UserVectors
from mmfa_core.recommender.model import FittedModel

_LANDMARKS = 400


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

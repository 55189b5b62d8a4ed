"""The factors' interest and rating are linear in a user's history, so each splits exactly over its entries."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.constants import CLOSENESS_DAMPING, COMPONENT_RIDGE
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.model import FactorModel, UserFactors
from mmfa_core.recommender.factors.vectors import UserVectors


def split_by_entry(model: FactorModel, user: UserFactors, rows: Integers) -> tuple[Floats, Floats, Floats]:
    """For one user, the parts of `match`'s interest, neighbours' interest and standard rating.

    Each is (rows, entries + 1), and the last column is the prior's part.
    """
    history, items = user.histories, model.items
    influence = model.users.influence(history, model.scale, model.latents)
    influence.interest[-1] += model.borrowed_interest
    interest, rating = items.interest_factors[rows] @ influence.interest.T, items.means[rows] @ influence.taste.T

    weights, closeness = model.neighbours.between(history.items, rows)
    popular = model.popularity_weight * scoring.popularity_share(len(history.items)) * items.popularity[rows]
    nearby = np.column_stack([weights * user.interests * model.settings.weights.neighbour_weight, popular])

    if model.sizes[1] > 1:
        left = residuals(model, user)
        is_rated = ~np.isnan(left)
        closeness, components = closeness * is_rated, items.side_components[history.items] * is_rated[:, None]
        shares = closeness / (closeness.sum(axis=1, keepdims=True) + CLOSENESS_DAMPING)
        shares += items.side_components[rows] / (np.sum(components**2, axis=0) + COMPONENT_RIDGE) @ components.T
        rating[:, :-1] += shares * np.nan_to_num(left)
    return interest, nearby, rating


def residuals(model: FactorModel, user: UserFactors) -> Floats:
    """What the factors leave of one user's standard ratings."""
    history, scale, taste = user.histories, model.scale, UserVectors.of(user.vectors[0], *model.sizes).taste
    return scoring.residuals(history.items, history.ratings, scale.mean, scale.deviation, model.items.means, taste)

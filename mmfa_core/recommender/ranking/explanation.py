"""Why an item is on a list. Interest and rating are both linear in the history, and in a cold item's features."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.model import FactorModel, FactorProfile
from mmfa_core.recommender.model import FittedModel, Profile
from mmfa_core.recommender.side.cold_start import TOGETHER


class SignalShare(NamedTuple):
    """One signal's part of a list score."""

    name: str
    share: float
    items: list[tuple[int, float]]  # the user's items behind it: each row with its part of `share`, the largest first
    words: list[tuple[str, float]]  # the words that matched, likewise


class Explanation(NamedTuple):
    """Each pair is (interest, rating), with the rating on the users' scale, before it is held within it."""

    total: Floats  # (2,)
    baseline: Floats  # (2,): the prior's part; with `entries` it adds up to `total`
    entries: Floats  # (entries, 2): the part of each entry of the history
    order: Integers  # of the entries, by how far each raises the list score
    side: list[tuple[str, Floats]]  # for a cold item, a second way to split `total`
    signals: Sequence[SignalShare] = ()  # the largest first; the shares add up to the list score. None without a blend


def explain(model: FittedModel, profile: Profile, rows: Integers, facts: Sequence[ItemFacts]) -> list[Explanation]:
    """For each of `rows`, whose `facts` are read for cold items only. Entries are those of `profile.history`."""
    return _explain(model.factors, profile.factors, rows, facts)


def _explain(
    model: FactorModel, profile: FactorProfile, rows: Integers, facts: Sequence[ItemFacts]
) -> list[Explanation]:
    history, vectors, scale, items = profile.history, profile.vectors, model.scale, model.items
    influence = model.users.influence(history, scale, model.latents)
    influence.interest[-1] += model.borrowed_interest
    interest, rating = items.interest_factors[rows] @ influence.interest.T, items.means[rows] @ influence.taste.T

    weights, closeness = model.neighbours.between(history.items, rows)
    interest[:, :-1] += weights * model.strengths(history)
    interest[:, -1] += model.popularity_weight(history) * items.popularity[rows]
    residuals = scoring.residuals(
        history.items, history.ratings, scale.mean, scale.deviation, items.means, vectors.taste
    )
    is_rated = ~np.isnan(residuals)
    closeness, side_components = closeness * is_rated, items.side_components[history.items] * is_rated[:, None]
    shares = closeness / (closeness.sum(axis=1, keepdims=True) + scoring.CLOSENESS_DAMPING)
    shares += (
        items.side_components[rows] / (np.sum(side_components**2, axis=0) + scoring.COMPONENT_RIDGE) @ side_components.T
    )
    rating[:, :-1] += shares * np.nan_to_num(residuals)

    # The totals come from the ranking's own arithmetic, not from the parts.
    drawn, expected = (
        items.interest_factors[rows] @ vectors.interest + profile.nearby[rows, 0],
        model.standard_ratings(profile, rows)[0],
    )
    units, origin = np.array([1, scale.deviation]), np.array([0, scale.mean])
    explanations = []
    for n, row in enumerate(rows):
        parts, total = np.column_stack([interest[n], rating[n]]), np.array([drawn[n], expected[n]])
        without = total - parts[:-1]
        margin = without[:, 1] / np.sqrt(vectors.noise + items.rating_variance[row])
        left = scoring.list_scores(without[:, 0].copy(), margin, float(model.settings.weights.like_power))
        total, parts = total * units + origin, parts * units
        side = _side_parts(model, profile, facts[n], total) if items.cold[row] else []
        explanations.append(Explanation(total, parts[-1] + origin, parts[:-1], np.argsort(left, kind="stable"), side))
    return explanations


def _side_parts(
    model: FactorModel, profile: FactorProfile, facts: ItemFacts, total: Floats
) -> list[tuple[str, Floats]]:
    def effect(means: Floats, interest_factors: Floats) -> Floats:
        return np.array(
            [interest_factors @ profile.vectors.interest, model.scale.deviation * means @ profile.vectors.taste]
        )

    placed = model.cold_start.place([facts])
    by_components = np.array([0, model.scale.deviation * placed.side_components[0] @ profile.residual_weights])
    parts = [
        (name, effect(*vectors) + by_components * (name == TOGETHER))
        for name, *vectors in model.cold_start.parts(facts)
    ]
    parts.sort(key=lambda part: (-part[1][0], -part[1][1]))
    from_side = effect(placed.means[0], placed.interest_factors[0]) + by_components + np.array([0, model.scale.mean])
    parts.append(("any new item", from_side - sum(part for _, part in parts)))
    if not np.allclose(total, from_side, atol=1e-4 * model.scale.deviation):
        parts.append(("its first ratings", total - from_side))
    return parts

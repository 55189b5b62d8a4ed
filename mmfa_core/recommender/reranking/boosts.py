"""Multiplying some items' scores, and finding the best by the product."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Integers, Mask
from mmfa_core.recommender.reranking.ranking import Ranking, Scored, without


class Boosts(NamedTuple):
    """Each item's multiplier. Items that have the same one are a tier, within which a boost changes no order."""

    multipliers: Sequence[float] = (1.0,)  # by tier, descending
    tiers: Integers | None = None  # (items,); None if there is only one

    @classmethod
    def of(cls, boosts: Sequence[tuple[Mask, float]]) -> Boosts:
        """From each boost's items and multiplier. An item that several boost gets their product."""
        if not boosts:
            return cls()
        products = np.ones(len(boosts[0][0]))
        for items, multiplier in boosts:
            products[items] *= multiplier
        negated = np.unique(-products)
        return cls((-negated).tolist(), negated.searchsorted(-products).astype(np.min_scalar_type(len(negated))))

    def by_tier(self, among: Mask) -> list[Mask]:
        """The items of a mask that are in each tier."""
        return [among] if self.tiers is None else [among & (self.tiers == n) for n in range(len(self.multipliers))]

    def applied(self, items: Scored) -> Scored:
        """The same items by their boosted scores, with ties to the lower row."""
        rows, scores = items
        if self.tiers is not None:
            multipliers = np.take(self.multipliers, self.tiers.take(rows))
            scores = np.where(scores >= 0, scores * multipliers, scores / multipliers)  # as in `_boosted`
        order = np.lexsort((rows, -scores))
        return Scored(rows[order], scores[order])

    def settled(self, ranking: Ranking) -> Scored:
        """The start of the boosted order: those leading items that no other item can pass, whatever its boost."""
        rows, scores = self.applied(ranking.leading)
        count = np.count_nonzero(scores > _boosted(ranking.ceiling, self.multipliers[0]))
        return Scored(rows[:count], scores[:count])

    def best(self, ranking: Ranking, among: Mask, count: int) -> Scored:
        """The best of a mask by boosted score. Each tier is searched, so a boost lifts items from any depth."""
        rows, scores = ranking.leading
        found = self.applied(Scored(rows[among[rows]], scores[among[rows]]))
        others = without(among, rows)
        for tier, multiplier in enumerate(self.multipliers):
            if len(found.rows) >= count and found.scores[count - 1] > _boosted(ranking.ceiling, multiplier):
                break  # nothing in this tier or a lower one can enter
            in_tier = others if self.tiers is None else others & (self.tiers == tier)
            if in_tier.any():
                more = self.applied(Scored(*ranking.best(in_tier, count)))
                found = _merged(found, more)
        return Scored(found.rows[:count], found.scores[:count])


def _boosted(score: float, multiplier: float) -> float:
    """A similarity may be negative. It is then divided, so that a boost never lowers it."""
    return score * multiplier if score >= 0 else score / multiplier


def _merged(first: Scored, second: Scored) -> Scored:
    rows, scores = np.append(first.rows, second.rows), np.append(first.scores, second.scores)
    order = np.lexsort((rows, -scores))
    return Scored(rows[order], scores[order])

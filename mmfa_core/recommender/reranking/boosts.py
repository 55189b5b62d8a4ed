"""Multiplying some items' scores, and finding the best by the product."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.recommender.reranking.ranking import Ranking, Scored, without


class Boosts(NamedTuple):
    """Each item's multiplier. Items that have the same one are a tier, within which a boost changes no order."""

    multipliers: Floats = np.ones(1)  # by tier, descending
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
        return cls(-negated, negated.searchsorted(-products).astype(np.min_scalar_type(len(negated))))

    def by_tier(self, among: Mask) -> list[Mask]:
        """The items of a mask that are in each tier."""
        return [among] if self.tiers is None else [among & (self.tiers == n) for n in range(len(self.multipliers))]

    def applied(self, items: Scored) -> Scored:
        """The same items by their boosted scores, with ties to the lower row."""
        return _in_order(items.rows, self._scores_of(items))

    def settled(self, ranking: Ranking) -> Scored:
        """The start of the boosted order: those leading items that no other item can pass, whatever its boost."""
        scores = self._scores_of(ranking.leading)
        is_settled = scores > _boosted(ranking.ceiling, self.multipliers[0])
        return _in_order(ranking.leading.rows[is_settled], scores[is_settled])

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

    def _scores_of(self, items: Scored) -> Floats:
        """`_boosted` for each of some items, whose lowest score is the last."""
        rows, scores = items
        if self.tiers is None or not len(rows):
            return scores
        multipliers = self.multipliers.take(self.tiers.take(rows))
        return scores * (multipliers if scores[-1] >= 0 else np.where(scores >= 0, multipliers, 1 / multipliers))


def _boosted(score: float, multiplier: float) -> float:
    """A similarity may be negative. It is then divided, so that a boost never lowers it."""
    return score * multiplier if score >= 0 else score * (1 / multiplier)


def _merged(first: Scored, second: Scored) -> Scored:
    return _in_order(np.append(first.rows, second.rows), np.append(first.scores, second.scores))


def _in_order(rows: Integers, scores: Floats) -> Scored:
    order = np.lexsort((rows, -scores))
    return Scored(rows[order], scores[order])

"""One list from a ranking and its rules. It depends on no page, so a shorter one is the start of a longer one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Mask
from mmfa_core.recommender.factors.model import FactorModel
from mmfa_core.recommender.reranking.boosts import Boosts
from mmfa_core.recommender.reranking.caps import Cap, Quotas
from mmfa_core.recommender.reranking.diversity import DIVERSITY_POOL, diversified
from mmfa_core.recommender.reranking.ranking import Ranking, Scored, without


class Pin(NamedTuple):
    position: int  # from 1
    row: int


class Rules(NamedTuple):
    """A shelf's rules by item row, as they stand at one moment."""

    boosts: Boosts = Boosts()
    pins: Sequence[Pin] = ()  # by position, each item once
    caps: Sequence[Cap] = ()


NO_RULES = Rules()


def rerank(
    model: FactorModel,
    ranking: Ranking,
    eligible: Mask,
    count: int,
    rules: Rules = NO_RULES,
    *,
    diversity: float = 0.0,
    cold_slots: int = 0,
) -> Scored:
    """The first `count` entries. All are eligible, and there are fewer only if no other item fits the caps."""
    picks = _Picks(ranking, rules, eligible)
    if cold_slots:
        picks.fill(eligible & model.items.cold, min(cold_slots, count))
    if diversity:
        pool = rules.boosts.best(ranking, picks.still_open(eligible), DIVERSITY_POOL)
        picks.take(diversified(model, pool, diversity), count)
    picks.take(_pairs(rules.boosts.settled(ranking)), count)
    picks.fill(eligible, count)
    return picks.with_pins(count)


def rerank_leading(ranking: Ranking, eligible: Mask, count: int, rules: Rules) -> Scored | None:
    """What `rerank` gives, if the ranking's leading items settle it; or else None."""
    picks = _Picks(ranking, rules, eligible)
    picks.take(_pairs(rules.boosts.settled(ranking)), count)
    return picks.with_pins(count) if len(picks.rows) == count else None


class _Picks:
    """The entries that are not pinned, as they are chosen. Pins use up the caps first."""

    def __init__(self, ranking: Ranking, rules: Rules, eligible: Mask) -> None:
        self._ranking, self._boosts, self._quotas = ranking, rules.boosts, Quotas(rules.caps)
        self._pins = [pin for pin in rules.pins if eligible[pin.row]]
        self._taken = {pin.row for pin in self._pins}
        self.rows: list[int] = []
        self.scores: list[float] = []
        for pin in self._pins:
            self._quotas.use(pin.row)

    def take(self, offered: Iterable[tuple[int, float]], count: int) -> None:
        """Take the rows in turn, but for those that a cap has no room for, until there are `count`."""
        for row, score in offered:
            if len(self.rows) >= count:
                return
            if row not in self._taken and self._quotas.has_room(row):
                self._quotas.use(row)
                self._taken.add(row)
                self.rows.append(row)
                self.scores.append(score)

    def fill(self, among: Mask, count: int) -> None:
        """Take the best of a mask until there are `count`, or none is left."""
        asked = count - len(self.rows)
        while len(self.rows) < count:
            best = self._boosts.best(self._ranking, self.still_open(among), asked)
            self.take(_pairs(best), count)
            if len(best.rows) < asked:
                return
            asked *= 2  # caps refused some, and doubling bounds the rounds

    def still_open(self, among: Mask) -> Mask:
        return self._quotas.with_room(without(among, list(self._taken)))

    def with_pins(self, count: int) -> Scored:
        """The first `count` entries of the finished list."""
        rows, scores = self.rows.copy(), self.scores.copy()
        for position, row in self._pins:
            # A pin takes the score of the entry before it, so that whoever sorts by score keeps the order.
            place = min(position - 1, len(rows))
            scores.insert(place, scores[max(place - 1, 0)] if scores else 1.0)
            rows.insert(place, row)
        return Scored(np.array(rows[:count], np.int64), np.array(scores[:count]))


def _pairs(items: Scored) -> Iterable[tuple[int, float]]:
    return zip(items.rows.tolist(), items.scores.tolist(), strict=True)

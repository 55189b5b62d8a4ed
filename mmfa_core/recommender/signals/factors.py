"""The factor model's own opinion: interest, its neighbours' term, and the predicted rating."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.lanes import add, filled, load, multiply, store
from mmfa_core.kernels.select import strongest, zeros_to_borrow
from mmfa_core.recommender import constants
from mmfa_core.recommender.factors.influence import split_by_entry
from mmfa_core.recommender.factors.model import Candidates, FactorModel
from mmfa_core.recommender.factors.similarity import best_first
from mmfa_core.recommender.signals.links import Links
from mmfa_core.recommender.signals.queries import LIFETIME, Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal, no_proposals
from mmfa_core.storable import storable

_TILE = 64  # items, whose sums fill half of the registers
_NEWEST = 256

_FEATURES = (
    Feature("interest and liking", 6.0),
    *(Feature(part, 0.0, Shape.CONTRAST) for part in ("interest", "neighbours", "rating")),
)


@storable("factor_signal")
@dataclass(frozen=True)
class Factors(Signal):
    """It proposes from a pool of the items of most interest, so a list's cost does not grow with the catalogue.

    The rest are proposed by the neighbours and by the other signals, and are measured all the same.
    """

    pool: Integers  # (tiles × _TILE,) int32; the last tile is filled up with repeats
    tiles: Floats  # (tiles, interest's size, _TILE): the pool's interest factors
    fitted_items: int
    deleted: Integers = field(default_factory=lambda: np.zeros(0, np.int32))  # of the rows that were added since

    name = "factors"
    description = "It fits this user's tastes as a whole"
    can_rest = True

    @classmethod
    def fit(cls, model: FactorModel) -> Self:
        pool = best_first(model.items.norm_bound, constants.FACTOR_POOL).astype(np.int32)
        factors = np.pad(model.items.interest_factors[pool], ((0, -len(pool) % _TILE), (0, 0)))
        tiles = factors.reshape(-1, _TILE, factors.shape[1]).transpose(0, 2, 1)
        return cls(pool, np.ascontiguousarray(tiles), len(model.items))

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def propose(self, queries: Queries) -> list[Integers]:
        links, counts = queries.model.neighbours, constants.SHORTLIST
        proposals = [self.best_of_pool(queries, self._interest(queries), counts["interest"])]
        if len(links.targets):
            nearby = Links(links.starts, links.targets, links.interest)
            proposals.append(nearby.propose(queries, LIFETIME, counts["neighbours"]))
        return proposals + self.propose_at_rest(queries)

    def propose_at_rest(self, queries: Queries) -> list[Integers]:
        """For what a fit cannot judge: the items that came after it, and users who are known by their attributes."""
        model, counts, proposals = queries.model, constants.SHORTLIST, []
        if len(model.items) > self.fitted_items:
            interest, newest = self._interest(queries), self._newest(len(model.items))
            best = np.argsort(-interest @ model.items.interest_factors[newest].T, kind="stable")[:, : counts["new"]]
            proposals.append(newest[best])
        if queries.expected_interest and queries.expected_interest[0].any():
            proposals.append(self.best_of_pool(queries, queries.expected_interest[0], counts["attributes"]))
        return proposals

    def best_of_pool(self, queries: Queries, interest: Floats, count: int) -> Integers:
        proposals, pairs = no_proposals(queries, count), queries.interactions
        marks = zeros_to_borrow(len(queries.model.items), np.int32)
        _scan(self.pool, self.tiles, np.ascontiguousarray(interest), pairs.starts, pairs.items, marks, proposals)
        return proposals

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        queries.model.match(queries.users, candidates, into, column)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        interest, nearby, rating = split_by_entry(queries.model, queries.users, rows)
        parts = np.zeros((4, len(rows), len(queries.weights) + 1))
        parts[:, :, np.append(queries.interactions.strengths > 0, True)] = interest + nearby, interest, nearby, rating
        return parts

    def without_items(self, rows: Integers) -> Self:
        return replace(self, deleted=np.union1d(self.deleted, rows[rows >= self.fitted_items]))

    def _interest(self, queries: Queries) -> Floats:
        return queries.users.vectors[:, 1 : 1 + self.tiles.shape[1]]

    def _newest(self, items: int) -> Integers:
        rows = np.arange(max(self.fitted_items, items - _NEWEST - len(self.deleted)), items, dtype=np.int32)
        return rows[~np.isin(rows, self.deleted, kind="table")][-_NEWEST:] if len(self.deleted) else rows


@kernel
def _scan(
    pool: Integers,
    tiles: Floats,
    interest: Floats,
    starts: Integers,
    items: Integers,
    marks: Integers,
    proposals: Integers,
) -> None:
    """Eight users at a time, so that a tile is read from the cache, and two for each reading of it."""
    size, sums = tiles.shape[1], np.empty((8, len(tiles) * _TILE), np.float32)
    zero = filled(load(sums, 0, _TILE), 0)
    for first in range(0, len(interest), len(sums)):
        last = min(first + len(sums), len(interest))
        for tile in range(len(tiles)):
            for user in range(first, last, 2):
                other, total, other_total = min(user + 1, last - 1), zero, zero
                for k in range(size):
                    factors = load(tiles, (tile * size + k) * _TILE, _TILE)
                    total = add(total, multiply(factors, filled(factors, interest[user, k])))
                    other_total = add(other_total, multiply(factors, filled(factors, interest[other, k])))
                store(sums, ((user - first) * len(tiles) + tile) * _TILE, total)
                store(sums, ((other - first) * len(tiles) + tile) * _TILE, other_total)
        for user in range(first, last):
            own = items[starts[user] : starts[user + 1]]
            best, count = np.empty(proposals.shape[1] + len(own), np.int32), 0
            marks[own] = 1
            for place in best[: strongest(sums[user - first, : len(pool)], best)]:
                if count < proposals.shape[1] and not marks[pool[place]]:
                    proposals[user, count] = pool[place]
                    count += 1
            marks[own] = 0

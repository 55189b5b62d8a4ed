"""What is in the same order or visit as the items in a basket."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.sparse import group_order
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender.constants import LIVE_ORDER_SHRINKAGE, ORDER_SHRINKAGE, SHORTLIST
from mmfa_core.recommender.data.orders import Orders, order_weights
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.live.neighbours import NO_SOURCE, in_same_visit
from mmfa_core.recommender.signals.links import Links, Sources, find_in_gram
from mmfa_core.recommender.signals.queries import HORIZONS, Queries
from mmfa_core.recommender.signals.signal import Feature, Signal
from mmfa_core.storable import storable

_COSINE, _SHARE, _LIVE_SHARE = range(3)
_FEATURES = (
    Feature("cosine", 3.0, usual_top=0.5, beyond=3.0),
    Feature("share of their orders", 1.0, usual_top=0.5, beyond=1.0),
    Feature("share of their latest orders", 1.5, usual_top=0.5, beyond=8.0),
)


class _Basket(NamedTuple):
    trained: Sources  # into the signal's own links, weighted for `_COSINE` and `_SHARE`
    latest: Links  # from the tail, with a row for each interaction
    live: Sources


@storable("together")
@dataclass(frozen=True)
class Together(Signal):
    """An order counts by its `order_weight`, here and in the tail."""

    links: Links  # the orders that hold both items, over the geometric mean of their `sizes`
    sizes: Floats  # (items,) float32: the orders that hold each, plus `ORDER_SHRINKAGE`
    pairs: Floats  # (items,) float32: the other lines in those orders

    name = "together"
    description = "It is often in the same order as what is in the basket"

    @classmethod
    def fit(cls, population: Population, orders: Orders, items: int) -> Self:
        orders = orders.latest_within_budget()
        owners, others = orders.users, (orders.lengths - 1).astype(np.float32)
        weights = order_weights(orders.lengths)[owners] * orders.weights
        starts, by_item = group_order(orders.items, items)
        matrix = starts, owners[by_item], weights[by_item], orders.starts, orders.items, np.ones_like(weights)
        sizes = (np.bincount(orders.items, weights, items) + ORDER_SHRINKAGE).astype(np.float32)
        links = Links.fit(population, partial(find_in_gram, matrix, sizes**-0.5, sizes**-0.5), np.diff(starts))
        return cls(links, sizes, np.bincount(orders.items, weights * others[owners], items).astype(np.float32))

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def propose(self, queries: Queries) -> list[Integers]:
        if not queries.any_basket:
            return []
        basket, count = self._basket(queries), SHORTLIST["together"]
        return [
            self.links.propose(queries, _COSINE, count, basket.trained),
            basket.latest.propose(queries, 0, count, basket.live),
        ]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        if queries.any_basket:
            basket = self._basket(queries)
            self.links.measure(queries, candidates, slice(_COSINE, _SHARE + 1), into, column, basket.trained)
            into[:, column + _SHARE] *= np.sqrt(self.sizes.take(candidates.rows, mode="clip"))
            basket.latest.measure(queries, candidates, slice(0, 1), into, column + _LIVE_SHARE, basket.live)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        basket = self._basket(queries)
        trained = self.links.parts(basket.trained, rows, slice(_COSINE, _SHARE + 1))
        return np.concatenate([trained, basket.latest.parts(basket.live, rows, slice(0, 1))])

    def _basket(self, queries: Queries) -> _Basket:
        if self.name not in queries.found:
            pairs, is_in = queries.interactions, queries.in_basket()
            owners = pairs.users
            each = is_in / np.sqrt(np.maximum(np.bincount(owners, is_in, len(pairs)), 1))[owners]
            starts, targets, weights, orders = in_same_visit(
                queries.activity.paths, np.where(is_in, pairs.items, np.int32(NO_SOURCE))
            )
            trained, live = np.zeros((2, len(is_in), HORIZONS), np.float32)
            trained[:, _COSINE], trained[:, _SHARE] = each, each / np.sqrt(self.sizes.take(pairs.items, mode="clip"))
            live[:, 0] = each / (orders + LIVE_ORDER_SHRINKAGE)
            queries.found[self.name] = _Basket(
                Sources(pairs.items, trained),
                Links(starts, targets, weights),
                Sources(np.arange(len(is_in), dtype=np.int32), live),
            )
        basket: _Basket = queries.found[self.name]
        return basket

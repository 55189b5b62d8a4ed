"""Sparse item-to-item tables. A list reads only the links of the user's own items."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.lanes import add, filled, load, multiply, store
from mmfa_core.kernels.prefetch import prefetch_links
from mmfa_core.kernels.select import slot_of, strongest, take_slots, zeros_to_borrow
from mmfa_core.kernels.sparse import add_row_of_gram
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.ragged import starts_of
from mmfa_core.recommender.constants import LINK_BUDGET, LINKS_AN_ITEM, PROPOSING_LINKS
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.signals.queries import HORIZONS, Queries
from mmfa_core.recommender.signals.signal import by_horizon, no_proposals
from mmfa_core.storable import storable

# Given a span's first item, its limits, and borrowed zeros, a kernel gives its links: lengths, targets and weights.
FindLinks: TypeAlias = Callable[[int, Integers, Floats], tuple[Integers, Integers, Floats]]

_TASKS = 32
_LINKS_AN_EVENT = 100


class Sources(NamedTuple):
    """For each of some users' interactions, the row of links that it leads to, and what they weigh."""

    rows: Integers  # int32
    weights: Floats  # (interactions, HORIZONS) float32

    @classmethod
    def of(cls, queries: Queries) -> Sources:
        """The usual ones: each item's own row, with the weights that fade along the user's history."""
        return cls(queries.interactions.items, queries.weights)


@storable("links")
@dataclass(frozen=True)
class Links:
    """Each item's links, the strongest first. Items added after the fit have none."""

    starts: Integers  # (items + 1,) int64
    targets: Integers  # (links,) int32
    weights: Floats  # (links,) float32

    @classmethod
    def fit(cls, population: Population, find: FindLinks, counts: Integers) -> Self:
        """In a large catalogue, the items with the fewest `counts` keep fewer links, so that all fit a budget."""
        for_each_event = float(_LINKS_AN_EVENT)
        while (limits := np.minimum(np.ceil(counts * for_each_event), LINKS_AN_ITEM)).sum() > LINK_BUDGET + len(counts):
            for_each_event *= 0.8
        edges = np.unique(np.linspace(0, len(counts), _TASKS + 1).astype(int))
        spans = [slice(first, last) for first, last in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)]
        found = population.map(partial(_find_span, find, limits.astype(np.int64)), spans)
        lengths, targets, weights = map(np.concatenate, zip(*found, strict=True))
        return cls(starts_of(lengths), targets, weights)

    def propose(self, queries: Queries, horizon: int, count: int, sources: Sources | None = None) -> Integers:
        """The items to which the users' own lead most strongly."""
        pairs, proposals = queries.interactions, no_proposals(queries, count)
        sums = zeros_to_borrow(len(queries.model.items), np.float32)
        links = self.starts, self.targets, self.weights
        _propose(*links, pairs.starts, *(sources or Sources.of(queries)), horizon, pairs.items, sums, proposals)
        return proposals

    def measure(
        self,
        queries: Queries,
        candidates: Candidates,
        horizons: slice,
        into: Floats,
        column: int,
        sources: Sources | None = None,
    ) -> None:
        """One column for each of the `horizons`. A source that weighs nothing at the last of them is passed over."""
        pairs, slots = queries.interactions, zeros_to_borrow(len(queries.model.items), np.int32)
        links, wanted = (self.starts, self.targets, self.weights), (horizons.start, horizons.stop)
        _measure(*links, pairs.starts, *(sources or Sources.of(queries)), *wanted, *candidates, slots, into, column)

    def parts(self, sources: Sources, targets: Integers, horizons: slice) -> Floats:
        """`Signal.sources` of the features that `measure` gives."""
        links = np.zeros((len(targets), len(sources.rows)), np.float32)
        for entry in np.flatnonzero((sources.rows < len(self.starts) - 1) & sources.weights.any(axis=1)):
            own = slice(self.starts[sources.rows[entry]], self.starts[sources.rows[entry] + 1])
            links[:, entry] = (targets[:, None] == self.targets[own]) @ self.weights[own]
        return by_horizon(sources.weights[:, horizons], links)


def _find_span(find: FindLinks, limits: Integers, span: slice) -> tuple[Integers, Integers, Floats]:
    return find(span.start, limits[span], zeros_to_borrow(len(limits), np.float32))


@kernel
def find_in_gram(
    matrix: tuple[Integers, ...], source_scales: Floats, scales: Floats, first: int, limits: Integers, sums: Floats
) -> tuple[Integers, Integers, Floats]:
    """A `FindLinks` for the scaled entries of XᵀX; see `add_row_of_gram`."""
    lengths, touched, end = np.zeros_like(limits), np.empty(len(scales) + 1, np.int32), 0
    targets, weights = np.empty(limits.sum(), np.int32), np.empty(limits.sum(), np.float32)
    for n, limit in enumerate(limits):
        count = add_row_of_gram(matrix, first + n, sums[: len(scales)], touched)
        sums[first + n], room = 0, slice(end, end + limit)
        lengths[n] = keep_strongest(
            sums, touched[:count], scales, source_scales[first + n], targets[room], weights[room]
        )
        end += lengths[n]
    return lengths, targets[:end], weights[:end]


@kernel
def keep_strongest(
    sums: Floats, touched: Integers, scales: Floats, own_scale: float, targets: Integers, weights: Floats
) -> int:
    """Scale the sums of the `touched` targets and zero them. Write as many as fit, and return how many that was."""
    values = np.empty(len(touched), np.float32)
    for n, target in enumerate(touched):
        values[n], sums[np.uint32(target)] = sums[np.uint32(target)] * scales[np.uint32(target)], 0
    count = strongest(values, targets)
    for n in range(count):
        targets[n], weights[n] = touched[targets[n]], values[targets[n]] * own_scale
    return count


@kernel
def take_proposals(sums: Floats, touched: Integers, own: Integers, proposals: Integers) -> None:
    """Fill `proposals` with the `touched` items of the highest sums, but for the user's `own`, and zero the sums."""
    values = np.empty(len(touched), np.float32)
    for item in own:
        sums[item] = 0
    for n, target in enumerate(touched):
        values[n], sums[np.uint32(target)] = sums[np.uint32(target)], 0
    for n in range(strongest(values, proposals)):
        proposals[n] = touched[proposals[n]]


@kernel
def _propose(
    starts: Integers,
    targets: Integers,
    weights: Floats,
    user_starts: Integers,
    items: Integers,
    strengths: Floats,
    horizon: int,
    own_items: Integers,
    sums: Floats,
    proposals: Integers,
) -> None:
    for user in range(len(proposals)):
        first, last, count = user_starts[user], user_starts[user + 1], 0
        depth = max(PROPOSING_LINKS // max(int(np.count_nonzero(strengths[first:last, horizon])), 1), 10)
        touched = np.empty(PROPOSING_LINKS + 10 * (last - first) + 1, np.int32)
        for entry in range(first, last):
            item, strength = items[entry], strengths[entry, horizon]
            if strength > 0 and item < len(starts) - 1:
                prefetch_links(starts, targets, items, entry, depth)
                prefetch_links(starts, weights, items, entry, depth)
                for link in range(np.uint64(starts[item]), np.uint64(min(starts[item + 1], starts[item] + depth))):
                    touched[count] = target = np.uint32(targets[link])
                    count += sums[target] == 0
                    sums[target] += strength * weights[link]
        take_proposals(sums, touched[:count], own_items[first:last], proposals[user])


@kernel
def _measure(
    starts: Integers,
    targets: Integers,
    weights: Floats,
    user_starts: Integers,
    items: Integers,
    strengths: Floats,
    first_horizon: int,
    last_horizon: int,
    candidate_starts: Integers,
    rows: Integers,
    slots: Integers,
    into: Floats,
    column: int,
) -> None:
    for user in range(len(user_starts) - 1):
        asked = rows[candidate_starts[user] : candidate_starts[user + 1]]
        sums = take_slots(asked, slots)
        for entry in range(user_starts[user], user_starts[user + 1]):
            item, strength = items[entry], load(strengths, entry * HORIZONS, HORIZONS)
            if strengths[entry, last_horizon - 1] and item < len(starts) - 1:
                prefetch_links(starts, targets, items, entry, LINKS_AN_ITEM)
                prefetch_links(starts, weights, items, entry, LINKS_AN_ITEM)
                for link in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
                    at = slot_of(slots, targets, link) * HORIZONS
                    store(sums, at, add(load(sums, at, HORIZONS), multiply(strength, filled(strength, weights[link]))))
        for n, row in enumerate(asked):
            for horizon in range(first_horizon, last_horizon):
                into[candidate_starts[user] + n, column + horizon - first_horizon] = sums[slots[row], horizon]
        for row in asked:
            slots[row] = 0

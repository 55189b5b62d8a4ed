"""Candidate generation under a filter, for approximate lists.

The usual shortlist knows nothing of filters, so a narrow one can empty it, and an exact list must then score every item
that passes. Here each signal looks further down its own order instead, and proposes the first items that pass. The
most popular items that pass are added, for a user whose history leads nowhere near them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mmfa_core.arrays import Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import NO_ITEM

_SCORED_WHOLE = 1000  # items, which cost no more to score than to choose among
# Chosen by the share of the exact top ten that is kept, on Amazon Beauty, Complete Journey and a synthetic long tail.
_REACH = 32  # how many times further than usual a signal looks
_POPULAR = 250


def filtered_candidates(
    model: FittedModel, queries: Queries, filters: Mapping[int, Sequence[Mask]]
) -> Iterator[tuple[int, Integers]]:
    """For each user in `filters`, by place in `queries`, the candidates from each of their masks, in ascending order.

    They depend on the user and the masks alone, so every page of a list is cut from the same ones.
    """
    tables: list[Integers] = []
    for place, (user, masks) in enumerate(filters.items()):
        own, found = queries.interactions.items[slice(*queries.interactions.starts[user : user + 2])], []
        for mask in masks:
            if not _passes_more_than(mask, _SCORED_WHOLE):
                found.append(mask.nonzero()[0])
                continue
            tables = tables or _deep_proposals(model, queries, list(filters))
            found += [_first_passing(table[place], mask, table.shape[1] // _REACH) for table in tables]
            found += [_first_passing(model.trend.order, mask, _POPULAR), own[mask[own]]]
        yield user, _distinct(np.sort(np.concatenate(found)))


def _deep_proposals(model: FittedModel, queries: Queries, users: list[int]) -> list[Integers]:
    """Tables (users, any width) of rows, each user's best first."""
    if len(users) < len(queries.contexts):
        queries = queries.take(np.array(users))
    return [table for signal in model.signals for table in signal.propose(queries._replace(reach=_REACH))]


def _passes_more_than(mask: Mask, count: int) -> bool:
    """The first part of a large catalogue usually settles it."""
    return any(np.count_nonzero(part) > count for part in (mask[: 100 * count], mask))


def _distinct(ascending: Integers) -> Integers:
    """Several times quicker than `np.unique`."""
    is_first = np.ones(len(ascending), bool)
    is_first[1:] = ascending[1:] != ascending[:-1]
    return ascending[is_first]


@kernel
def _first_passing(rows: Integers, passes: Mask, count: int) -> Integers:
    found, end = np.empty(count + 1, np.int64), 0
    for row in rows:
        if row == NO_ITEM or end == count:
            break
        found[end] = row
        end += passes[row]
    return found[:end]

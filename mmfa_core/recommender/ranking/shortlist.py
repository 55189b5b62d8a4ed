"""Candidate generation (retrieval): the few hundred items that the signals propose for a user, and their features."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import COLD, REPEAT, WARM
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import NO_ITEM, Signal

_SMALL_CATALOGUE = 256  # is shortlisted whole


def shortlist(model: FittedModel, queries: Queries, *, with_own: bool) -> tuple[Candidates, Integers]:
    """Each user's candidates, and their kinds. With `with_own`, their own items follow, but for those they dislike."""
    items, pairs = queries.model.items, queries.interactions
    if len(items) <= _SMALL_CATALOGUE:
        proposals = np.tile(np.arange(len(items), dtype=np.int32), (len(pairs), 1))
    else:
        sources = (each.propose_at_rest if each.name in model.resting else each.propose for each in model.signals)
        proposals = np.concatenate([table for propose in sources for table in propose(queries)], axis=1)
    is_offered = may_repeat(queries) & ~pairs.are_placeholders if with_own else np.zeros(len(pairs.items), bool)
    marks = zeros_to_borrow(len(items), np.int32)
    starts, rows, kinds = _merge(proposals, pairs.starts, pairs.items, is_offered, queries.activity.untried, marks)
    return Candidates(starts, rows), kinds


def may_repeat(queries: Queries) -> Mask:
    """(interactions,): neither disliked, nor rated low, nor in the basket."""
    pairs = queries.interactions
    is_liked = ((pairs.strengths > 0) | pairs.are_placeholders) & ~(pairs.ratings < queries.model.scale.disliked_below)
    return is_liked & ~queries.in_basket() if queries.any_basket else is_liked


def measure(signals: Sequence[Signal], queries: Queries, candidates: Candidates) -> Floats:
    """(candidates, features) float32: a column for the blend's intercept, and then each signal's."""
    columns = columns_of(signals)
    values = np.zeros((len(candidates.rows), columns[-1].stop), np.float32)
    for signal, own in zip(signals, columns, strict=True):
        signal.measure(queries, candidates, values, own.start)
    return values


def columns_of(signals: Sequence[Signal]) -> list[slice]:
    """Where each signal's features stand in what `measure` gives."""
    edges = accumulate((len(signal.features) for signal in signals), initial=1)
    return [slice(*span) for span in pairwise(edges)]


@kernel
def _merge(
    proposals: Integers, own_starts: Integers, own: Integers, is_offered: Mask, is_cold: Mask, marks: Integers
) -> tuple[Integers, Integers, Integers]:
    starts, end = np.zeros_like(own_starts), 0
    rows, kinds = np.empty(proposals.size + len(own), np.int32), np.empty(proposals.size + len(own), np.int8)
    for user in range(len(proposals)):
        for pair in range(own_starts[user], own_starts[user + 1]):
            marks[own[pair]] = 1
        for row in proposals[user]:
            if row != NO_ITEM:
                rows[end], kinds[end] = row, COLD if is_cold[row] else WARM
                end, marks[row] = end + 1 - marks[row], 1
        for n in range(starts[user], end):
            marks[rows[n]] = 0
        for pair in range(own_starts[user], own_starts[user + 1]):
            marks[own[pair]] = 0
            if is_offered[pair]:
                rows[end], kinds[end] = own[pair], REPEAT
                end += 1
        starts[user + 1] = end
    return starts, rows[:end], kinds[:end]

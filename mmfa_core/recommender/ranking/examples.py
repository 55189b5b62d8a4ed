"""What the blend learns from: the held-out slice, replayed against signals that have not seen it.

Negative sampling is uniform, and each negative carries the inverse of its chance, which is the logQ correction.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.modalities.feedback.histories import hash_fractions
from mmfa_core.ragged import starts_of
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import COLD, KINDS, REPEAT, WARM
from mmfa_core.recommender.ranking.cold_copies import ColdCopies
from mmfa_core.recommender.ranking.shortlist import measure, shortlist
from mmfa_core.recommender.ranking.softmax import Examples


class Batch(NamedTuple):
    window: int  # which of the models, each as of one window's start
    known: Events
    targets: Events
    withheld: Events


def liked(model: FittedModel, targets: Events) -> Interactions:
    pairs = targets.interactions()
    return pairs.keep((pairs.strengths > 0) & ~(pairs.ratings < model.scale.liked_from))


def examples_of(models: Sequence[FittedModel], copies: ColdCopies, batch: Batch) -> list[Examples]:
    """For each kind of candidate. All the targets are kept, and a sample of the negatives."""
    model, targets = models[batch.window], liked(models[batch.window], batch.targets)
    queries = model.profile(batch.known)
    (starts, rows), kinds = shortlist(model.signals, queries, with_own=True)
    users, seeds = np.repeat(np.arange(len(targets)), np.diff(starts)), batch.targets.hash_fractions().view(np.int64)
    weights = targets.strengths * np.bincount(targets.users, targets.strengths)[targets.users] ** (
        constants.HIT_POWER - 1
    )
    table, withheld = zeros_to_borrow(len(model.cold), np.float32), batch.withheld
    hits = _look_up(targets.starts, targets.items, weights, starts, rows, table)
    # What a query leaves out of a history is no negative, and no fair target either: the signals have seen it.
    is_fair = (kinds == REPEAT) | (
        _look_up(withheld.starts, withheld.items, withheld.weights, starts, rows, table) == 0
    )
    hits *= is_fair

    sizes = np.bincount(users * len(KINDS) + kinds, minlength=len(targets) * len(KINDS))[users * len(KINDS) + kinds]
    warm_hits = np.bincount(users, hits * (kinds == WARM), len(targets)).astype(np.float32)
    sampling_weights = np.where(hits > 0, 1, np.maximum(sizes / np.array(constants.NEGATIVES)[kinds], 1))
    is_kept = is_fair & (kinds != COLD) & (hash_fractions(seeds[users] + rows) * sampling_weights < 1)
    cold = _cold_candidates(queries.interactions, targets, weights, copies, seeds)
    users, rows, kinds, hits, sampling_weights = (
        np.append(column[is_kept], more)
        for column, more in zip((users, rows, kinds, hits, sampling_weights), cold, strict=True)
    )

    order = np.argsort(users, kind="stable")
    users, kinds, hits, sampling_weights = users[order], kinds[order], hits[order], sampling_weights[order]
    candidates = Candidates(starts_of(np.bincount(users, minlength=len(targets))), rows[order].astype(np.int32))
    extended = copies.model.with_trend(model.trend, model.now)
    values = measure(extended.signals, queries._replace(model=extended.factors), candidates)

    def of_kind(kind: int) -> Examples:
        own: Mask = kinds == kind
        lengths = np.bincount(users[own], minlength=len(targets))
        other_hits = np.full_like(warm_hits, np.nan) if kind == WARM else warm_hits
        columns = values[own], hits[own].astype(np.float32), sampling_weights[own].astype(np.float32)
        return Examples(starts_of(lengths), *columns, queries.contexts, other_hits)

    return [of_kind(kind) for kind in (WARM, COLD, REPEAT)]


def _cold_candidates(
    known: Interactions, targets: Interactions, weights: Floats, cold: ColdCopies, seeds: Integers
) -> tuple[Integers, Integers, Integers, Floats, Floats]:
    """The targets' copies, and a run of the others for each user: users, rows, kinds, hits and weights."""
    count, stride = len(cold.originals), len(cold.copies)
    drawn = min(constants.NEGATIVES[COLD], count)
    places = (seeds[:, None] % count + np.arange(drawn) * (count // drawn)) % count
    others = (np.arange(len(targets))[:, None] * stride + cold.originals[places]).ravel()
    has_copy, pairs = cold.copies[targets.items] >= 0, targets.users.astype(np.int64) * stride + targets.items
    others = others[~np.isin(others, pairs)]
    keys = np.append(pairs[has_copy], others)
    hits = np.append(weights[has_copy], np.zeros(len(others)))
    is_new = ~np.isin(keys, known.users.astype(np.int64) * stride + known.items)
    (users, items), hits = np.divmod(keys[is_new], stride), hits[is_new]
    return users, cold.copies[items], np.full(len(users), COLD), hits, np.where(hits > 0, 1, count / drawn)


@kernel
def _look_up(
    own_starts: Integers, own: Integers, weights: Floats, starts: Integers, rows: Integers, table: Floats
) -> Floats:
    """Each candidate's weight among its user's `own`, or 0. `table` is borrowed zeros."""
    found = np.empty(len(rows), np.float32)
    for user in range(len(starts) - 1):
        entries, asked = slice(own_starts[user], own_starts[user + 1]), slice(starts[user], starts[user + 1])
        table[own[entries]] = weights[entries]
        found[asked] = table[rows[asked]]
        table[own[entries]] = 0
    return found

"""What the blend learns from: the held-out slice, replayed against signals that have not seen it."""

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
    wanted: Events


def liked(model: FittedModel, wanted: Events) -> Interactions:
    pairs = wanted.interactions()
    return pairs.keep((pairs.strengths > 0) & ~(pairs.ratings < model.scale.liked_from))


def examples_of(models: Sequence[FittedModel], copies: ColdCopies, batch: Batch) -> list[Examples]:
    """For each kind of candidate. All the wanted ones are kept, and a sample of the others."""
    model, wanted = models[batch.window], liked(models[batch.window], batch.wanted)
    queries = model.profile(batch.known)
    (starts, rows), kinds = shortlist(model.signals, queries, with_own=True)
    users, seeds = np.repeat(np.arange(len(wanted)), np.diff(starts)), batch.wanted.hash_fractions().view(np.int64)
    weights = wanted.strengths * np.bincount(wanted.users, wanted.strengths)[wanted.users] ** (constants.HIT_POWER - 1)
    hits = _look_up(wanted.starts, wanted.items, weights, starts, rows, zeros_to_borrow(len(model.cold), np.float32))

    sizes = np.bincount(users * len(KINDS) + kinds, minlength=len(wanted) * len(KINDS))[users * len(KINDS) + kinds]
    warm_hits = np.bincount(users, hits * (kinds == WARM), len(wanted)).astype(np.float32)
    stands_for = np.where(hits > 0, 1, np.maximum(sizes / np.array(constants.NEGATIVES)[kinds], 1))
    is_kept = (kinds != COLD) & (hash_fractions(seeds[users] + rows) * stands_for < 1)
    cold = _cold_candidates(queries.interactions, wanted, weights, copies, seeds)
    users, rows, kinds, hits, stands_for = (
        np.append(column[is_kept], more)
        for column, more in zip((users, rows, kinds, hits, stands_for), cold, strict=True)
    )

    order = np.argsort(users, kind="stable")
    users, kinds, hits, stands_for = users[order], kinds[order], hits[order], stands_for[order]
    candidates = Candidates(starts_of(np.bincount(users, minlength=len(wanted))), rows[order].astype(np.int32))
    extended = copies.model.with_trend(model.trend, model.now)
    values = measure(extended.signals, queries._replace(model=extended.factors), candidates)

    def of_kind(kind: int) -> Examples:
        own: Mask = kinds == kind
        lengths = np.bincount(users[own], minlength=len(wanted))
        other_hits = np.full_like(warm_hits, np.nan) if kind == WARM else warm_hits
        columns = values[own], hits[own].astype(np.float32), stands_for[own].astype(np.float32)
        return Examples(starts_of(lengths), *columns, queries.contexts, other_hits)

    return [of_kind(kind) for kind in (WARM, COLD, REPEAT)]


def _cold_candidates(
    known: Interactions, wanted: Interactions, weights: Floats, cold: ColdCopies, seeds: Integers
) -> tuple[Integers, Integers, Integers, Floats, Floats]:
    """The wanted items' copies, and a run of the others for each user: users, rows, kinds, hits and `stands_for`."""
    count, stride = len(cold.originals), len(cold.copies)
    drawn = min(constants.NEGATIVES[COLD], count)
    places = (seeds[:, None] % count + np.arange(drawn) * (count // drawn)) % count
    others = (np.arange(len(wanted))[:, None] * stride + cold.originals[places]).ravel()
    has_copy, pairs = cold.copies[wanted.items] >= 0, wanted.users.astype(np.int64) * stride + wanted.items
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

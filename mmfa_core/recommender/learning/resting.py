"""Which signals need not propose candidates, because others propose all that reaches the top of a list anyway.

Where what is trending decides, as in news, that halves a list's cost. A resting signal still measures every candidate.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from mmfa_core.arrays import Integers, Mask
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.recommender.constants import RESTING_DEPTH, RESTING_LOSS, RESTING_USERS
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.order import Top, best_items

_USERS_A_BATCH = 100


def resting_signals(model: FittedModel, sample: Events) -> list[str]:
    """Their names, judged on lists for some of `sample`: half of them the latest active users, and half any.

    They rest in their order, so none does where the factors are needed: the saving would not be worth the risk.
    """
    if not model.timeline or len(sample) < RESTING_USERS:
        return []
    latest = np.argsort(-sample.last_times(), kind="stable")[: RESTING_USERS // 2]
    users = sample.take(np.union1d(latest, np.arange(RESTING_USERS // 2)))
    batches = parallel_map(partial(_who_proposes, model), users.spans(_USERS_A_BATCH))
    proposed, at_rest = np.concatenate(list(batches), axis=2)
    resting = []
    for place, signal in enumerate(model.signals):
        if signal.can_rest:
            proposed[place] = at_rest[place]
            is_lost = ~proposed.any(axis=0)
            if is_lost.sum() >= RESTING_LOSS * len(is_lost):
                break
            resting.append(signal.name)
    return resting


def _who_proposes(model: FittedModel, users: Events) -> Mask:
    """(2, signals, entries of the users' lists): whether the signal proposes the entry, as usual and at rest."""
    queries, everything = model.profile(users), [np.ones(len(model.cold), bool)] * len(users)
    top = best_items(model, queries, everything, np.full(len(users), RESTING_DEPTH), repeats=False)
    usual = [_is_among(top, signal.propose(queries)) for signal in model.signals]
    return np.array([usual, [_is_among(top, signal.propose_at_rest(queries)) for signal in model.signals]])


def _is_among(top: Top, tables: Sequence[Integers]) -> Mask:
    owners, found = np.repeat(np.arange(len(top.starts) - 1), np.diff(top.starts)), np.zeros(len(top.rows), bool)
    for table in tables:
        found |= (table[owners] == top.rows[:, None]).any(axis=1)
    return found

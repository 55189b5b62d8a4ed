"""One order of the whole catalogue for each user, of which only the top is usually worked out.

The better half of the shortlist, and the user's own items that score as well, come first. Everything else follows
by the same blend, with its log score held just below that half. So two items' order never depends on a filter.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.similarity import best_first
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import COLD, REPEAT, WARM, Blend
from mmfa_core.recommender.ranking.shortlist import may_repeat, measure, shortlist
from mmfa_core.recommender.signals.queries import Queries

_ITEMS_A_CHUNK = 8192
_HELD_WITHIN = 0.1  # of the log score, below the head
_FIRST_COLUMN = 1  # the factors', which come first among the signals


class Top(NamedTuple):
    """Some users' best items, one user's after another's."""

    starts: Integers
    rows: Integers  # int32
    scores: Floats
    standard_ratings: Floats  # float32


class Head(NamedTuple):
    """Some users' shortlists, scored."""

    candidates: Candidates
    log_scores: Floats
    standard_ratings: Floats
    log_partitions: Floats  # (users,): what a warm item's logit is lowered by, to make it a log probability
    bars: Floats  # (users,): the least log score of the head

    @classmethod
    def of(cls, model: FittedModel, blend: Blend, queries: Queries, *, repeats: bool) -> Head:
        candidates, kinds = shortlist(model.signals, queries, with_own=repeats)
        values = measure(model.signals, queries, candidates)
        logits = blend.logits(values, kinds, candidates.starts, queries.contexts)
        log_scores, log_partitions, bars = _normalised(logits, kinds, candidates.starts)
        return cls(candidates, log_scores, values[:, _FIRST_COLUMN + scoring.RATING], log_partitions, bars)

    def best(self, eligible: Mask, count: int) -> Top:
        """Each user's best `count` eligible items in the head, or as many as it has."""
        return Top(*_best(*self.candidates, self.log_scores, self.standard_ratings, self.bars, eligible, count))

    def rows(self) -> Integers:
        """Of one user's head."""
        return np.asarray(self.candidates.rows[self.log_scores >= self.bars[0]])


def best_items(model: FittedModel, profile: Queries, eligible: Mask, count: int, *, repeats: bool) -> Top:
    """One user's best `count` eligible items, with ties to the lower row."""
    head = None if model.blend is None else Head.of(model, model.blend, profile, repeats=repeats)
    top = Top(np.zeros(2, int), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.float32))
    if head is not None and len((top := head.best(eligible, count)).rows) == count:
        return top
    rest, own = eligible.copy(), profile.interactions.items
    rest[own[~may_repeat(profile)] if repeats else own] = rest[top.rows] = False
    others, parts = np.flatnonzero(rest).astype(np.int32), [top[1:]]
    for first in range(0, len(others), _ITEMS_A_CHUNK):
        rows = others[first : first + _ITEMS_A_CHUNK]
        scores, ratings = _by_factors(profile, rows) if head is None else _below_head(model, profile, head, rows)
        best = best_first(scores, count - len(top.rows))
        parts.append((rows[best], scores[best], ratings[best]))
    rows, scores, ratings = map(np.concatenate, zip(*parts, strict=True))
    best = best_first(scores, count)
    return Top(np.array([0, len(best)]), rows[best], scores[best], ratings[best])


def kinds_of(profile: Queries, rows: Integers) -> Integers:
    kinds = np.where(profile.model.items.cold[rows], np.int8(COLD), np.int8(WARM))
    kinds[np.isin(rows, profile.interactions.items, kind="table")] = REPEAT
    return kinds


def held_below(log_scores: Floats, bar: float) -> Floats:
    """In the same order, but all below `bar`. Those that are well below it do not change."""
    excess = np.maximum(log_scores - (bar - _HELD_WITHIN), 0)
    return np.where(excess > 0, bar - _HELD_WITHIN**2 / (_HELD_WITHIN + excess), log_scores)


def _below_head(model: FittedModel, profile: Queries, head: Head, rows: Integers) -> tuple[Floats, Floats]:
    assert model.blend is not None
    candidates, kinds = Candidates.of_one(rows), kinds_of(profile, rows)
    values = measure(model.signals, profile, candidates)
    logits = model.blend.logits(values, kinds, candidates.starts, profile.contexts)
    log_scores = held_below(logits - head.log_partitions[0] * (kinds == WARM), head.bars[0])
    return np.exp(log_scores), values[:, _FIRST_COLUMN + scoring.RATING]


def _by_factors(profile: Queries, rows: Integers) -> tuple[Floats, Floats]:
    """The scores of a model without a blend: the paper's method, or one stored in format 1."""
    model = profile.model
    values = model.match(profile.users, Candidates.of_one(rows))
    margins = values[:, scoring.RATING] / np.sqrt(profile.users.vectors[0, 0] + model.items.rating_variance[rows])
    interest = values[:, scoring.INTEREST] + values[:, scoring.NEARBY]
    return scoring.list_scores(interest, margins, float(model.settings.weights.like_power)), values[:, scoring.RATING]


@kernel
def _normalised(logits: Floats, kinds: Integers, starts: Integers) -> tuple[Floats, Floats, Floats]:
    log_scores, log_partitions, bars = logits.astype(np.float64), np.zeros(len(starts) - 1), np.zeros(len(starts) - 1)
    for user in range(len(bars)):
        partition, total, count = 0.0, 0.0, 0
        for n in range(starts[user], starts[user + 1]):
            if kinds[n] == WARM:
                partition, total, count = partition + math.exp(log_scores[n]), total + logits[n], count + 1
        if count:
            log_partitions[user] = math.log(partition)
            bars[user] = total / count - log_partitions[user]
        for n in range(starts[user], starts[user + 1]):
            log_scores[n] -= log_partitions[user] * (kinds[n] == WARM)
    return log_scores, log_partitions, bars


@kernel
def _best(
    starts: Integers, rows: Integers, log_scores: Floats, ratings: Floats, bars: Floats, eligible: Mask, count: int
) -> tuple[Integers, Integers, Floats, Floats]:
    """An insertion sort into a list of `count`, which most candidates never enter."""
    new_starts, places = np.zeros_like(starts), np.empty(len(rows) + 1, np.int64)
    for user in range(len(bars)):
        first = end = new_starts[user]
        for n in range(starts[user], starts[user + 1]):
            if log_scores[n] >= bars[user] and eligible[rows[n]]:
                place, key = end, (log_scores[n], -rows[n])
                while place > first and key > (log_scores[places[place - 1]], -rows[places[place - 1]]):
                    places[place], place = places[place - 1], place - 1
                places[place], end = n, min(end + 1, first + count)
        new_starts[user + 1] = end
    places = places[: new_starts[-1]]
    return new_starts, rows[places], np.exp(log_scores[places]), ratings[places]

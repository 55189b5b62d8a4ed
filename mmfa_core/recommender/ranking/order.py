"""One order of the whole catalogue for each user, of which only the top is usually worked out.

The head comes first: the shortlisted items that reach the mean logit of the warm ones, or more for a cold one. The rest
follows by the same blend, with its log score held just below the head's. So no filter changes two items' order.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.ragged import starts_of
from mmfa_core.recommender.constants import COLD_THRESHOLD
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.similarity import best_first
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import COLD, REPEAT, WARM, Blend
from mmfa_core.recommender.ranking.filtered import filtered_candidates
from mmfa_core.recommender.ranking.shortlist import may_repeat, measure, shortlist
from mmfa_core.recommender.signals.queries import Queries

_ITEMS_A_PASS = 8192
_HELD_WITHIN = 0.1  # of the log score, below the head
_FIRST_COLUMN = 1  # the factors', which come first among the signals


class Top(NamedTuple):
    """Some users' best items, one user's after another's."""

    starts: Integers
    rows: Integers  # int32
    scores: Floats
    standard_ratings: Floats  # float32

    @classmethod
    def none(cls, users: int) -> Top:
        return cls(np.zeros(users + 1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.float32))

    def of(self, user: int) -> tuple[Array, ...]:
        """One user's rows, scores and standard ratings."""
        own = slice(self.starts[user], self.starts[user + 1])
        return self.rows[own], self.scores[own], self.standard_ratings[own]

    def shorter_than(self, counts: Integers) -> list[int]:
        """The users who have fewer items than they asked for."""
        return list((self.starts[1:] - self.starts[:-1] < counts).nonzero()[0].tolist())


class ScoredShortlist(NamedTuple):
    """Some users' shortlists, scored."""

    candidates: Candidates
    log_scores: Floats
    standard_ratings: Floats
    log_partitions: Floats  # (users,): what a warm item's logit is lowered by, to make it a log probability
    thresholds: Floats  # (users,): the least log score of the head

    @classmethod
    def of(cls, model: FittedModel, blend: Blend, queries: Queries, *, repeats: bool) -> ScoredShortlist:
        candidates, kinds = shortlist(model, queries, with_own=repeats)
        values = measure(model.signals, queries, candidates)
        logits = blend.logits(values, kinds, candidates.starts, queries.contexts)
        log_scores, log_partitions, thresholds = _normalised(logits, kinds, candidates.starts)
        return cls(candidates, log_scores, values[:, _FIRST_COLUMN + scoring.RATING], log_partitions, thresholds)

    def best(self, eligible: Sequence[Mask], counts: Integers) -> Top:
        """Each user's best eligible items in the head: as many as they ask for, or as it has."""
        starts, rows = self.candidates
        if all(mask is eligible[0] for mask in eligible):
            is_eligible = eligible[0].take(rows)
        else:
            spans = zip(eligible, pairwise(starts.tolist()), strict=True)
            is_eligible = np.concatenate([mask.take(rows[first:last]) for mask, (first, last) in spans])
        return Top(*_best(starts, rows, self.log_scores, self.standard_ratings, self.thresholds, is_eligible, counts))

    def rows(self) -> Integers:
        """Of one user's head."""
        return np.asarray(self.candidates.rows[self.log_scores >= self.thresholds[0]])


class _Chunk(NamedTuple):
    """Some of one user's eligible items beyond the head."""

    user: int
    rows: Integers  # int32, ascending
    kinds: Integers


def best_items(
    model: FittedModel,
    queries: Queries,
    eligible: Sequence[Mask],
    counts: Integers,
    repeats: bool,
    approximate: Container[int] = (),
) -> Top:
    """For each user, the best `counts[user]` of `eligible[user]`, with ties to the lower row.

    For the users in `approximate`, the head is followed by the filter's own candidates, and only then by the rest.
    """
    head = None if model.blend is None else ScoredShortlist.of(model, model.blend, queries, repeats=repeats)
    top = Top.none(len(counts)) if head is None else head.best(eligible, counts)
    short = top.shorter_than(counts)
    if head is not None and (filters := {user: [eligible[user]] for user in short if user in approximate}):
        top = extended(model, queries, head, top, filtered_candidates(model, queries, filters), counts, repeats)
        short = top.shorter_than(counts)
    everything = ((user, eligible[user].nonzero()[0]) for user in short)
    return extended(model, queries, head, top, everything, counts, repeats) if short else top


def extended(
    model: FittedModel,
    queries: Queries,
    head: ScoredShortlist | None,
    top: Top,
    offered: Iterable[tuple[int, Integers]],
    counts: Integers,
    repeats: bool,
) -> Top:
    """Each user's `top`, followed by the best of the ascending rows that are offered to them, up to `counts[user]`."""
    missing = counts - (top.starts[1:] - top.starts[:-1])
    found = [[top.of(user)] for user in range(len(counts))]
    for chunks in _in_passes(_beyond_head(queries, offered, top, repeats)):
        scored = _scored(model, queries, head, chunks)
        for place, chunk in enumerate(chunks):
            found[chunk.user].append(_best_of(scored.of(place), missing[chunk.user]))
    for own, count in zip(found, missing.tolist(), strict=True):
        if len(own) > 2:
            own[1:] = [_best_of(tuple(map(np.concatenate, zip(*own[1:], strict=True))), count)]
    lengths = [sum(len(part[0]) for part in own) for own in found]
    return Top(starts_of(lengths), *map(np.concatenate, zip(*chain.from_iterable(found), strict=True)))


def kinds_of(profile: Queries, rows: Integers) -> Integers:
    kinds = np.where(profile.activity.untried[rows], np.int8(COLD), np.int8(WARM))
    kinds[np.isin(rows, profile.interactions.items, kind="table")] = REPEAT
    return kinds


def held_below(log_scores: Floats, threshold: float | Floats) -> Floats:
    """In the same order, but all below `threshold`. Those that are well below it do not change."""
    excess = np.maximum(log_scores - (threshold - _HELD_WITHIN), 0)
    return np.where(excess > 0, threshold - _HELD_WITHIN**2 / (_HELD_WITHIN + excess), log_scores)


def _beyond_head(
    queries: Queries, offered: Iterable[tuple[int, Integers]], top: Top, repeats: bool
) -> Iterator[_Chunk]:
    """What these users may be offered, besides their `top`."""
    pairs, cold = queries.interactions, queries.activity.untried
    is_offered = may_repeat(queries) if repeats else np.zeros(len(pairs.items), bool)
    for user, eligible in offered:
        own, marks = slice(pairs.starts[user], pairs.starts[user + 1]), zeros_to_borrow(len(cold), np.int32)
        rows, kinds = _others(eligible, top.of(user)[0], pairs.items[own], is_offered[own], cold, marks)
        for first in range(0, len(rows), _ITEMS_A_PASS):
            yield _Chunk(user, rows[first : first + _ITEMS_A_PASS], kinds[first : first + _ITEMS_A_PASS])


def _in_passes(chunks: Iterable[_Chunk]) -> Iterator[list[_Chunk]]:
    """As many at a time as keep the table of the signals' values small."""
    together: list[_Chunk] = []
    size = 0
    for chunk in chunks:
        if size + len(chunk.rows) > _ITEMS_A_PASS:
            yield together
            together, size = [], 0
        together.append(chunk)
        size += len(chunk.rows)
    if together:
        yield together


def _scored(model: FittedModel, queries: Queries, head: ScoredShortlist | None, chunks: Sequence[_Chunk]) -> Top:
    """All of each chunk, in its own order."""
    owners, all_rows, all_kinds = zip(*chunks, strict=True)
    users, lengths = np.array(owners), list(map(len, all_rows))
    candidates, kinds = Candidates(starts_of(lengths), np.concatenate(all_rows)), np.concatenate(all_kinds)
    if owners != tuple(range(len(queries.contexts))):
        queries = queries.take(users)
    if head is None or model.blend is None:
        return Top(*candidates, *_by_factors(queries, candidates))
    values = measure(model.signals, queries, candidates)
    logits = model.blend.logits(values, kinds, candidates.starts, queries.contexts)
    log_scores = logits - head.log_partitions[users].repeat(lengths) * (kinds == WARM)
    scores = np.exp(held_below(log_scores, head.thresholds[users].repeat(lengths)))
    return Top(*candidates, scores, values[:, _FIRST_COLUMN + scoring.RATING])


def _best_of(columns: tuple[Array, ...], count: int) -> tuple[Array, ...]:
    """Of rows, scores and standard ratings."""
    best = best_first(columns[1], count)
    return tuple(column[best] for column in columns)


def _by_factors(queries: Queries, candidates: Candidates) -> tuple[Floats, Floats]:
    """The scores of a model without a blend: the paper's method, or one stored in format 1."""
    model, noise = queries.model, queries.users.vectors[:, 0].repeat(np.diff(candidates.starts))
    values = model.match(queries.users, candidates)
    margins = values[:, scoring.RATING] / np.sqrt(noise + model.items.rating_variance[candidates.rows])
    interest = values[:, scoring.INTEREST] + values[:, scoring.NEARBY]
    return scoring.list_scores(interest, margins, float(model.settings.weights.like_power)), values[:, scoring.RATING]


@kernel
def _others(
    eligible: Integers, taken: Integers, own: Integers, is_offered: Mask, is_cold: Mask, marks: Integers
) -> tuple[Integers, Integers]:
    """The `eligible` rows and their kinds, without those `taken`, or of the user's `own` but not offered."""
    rows, kinds, end = np.empty(len(eligible), np.int32), np.empty(len(eligible), np.int8), 0
    for n, row in enumerate(own):
        marks[row] = 1 if is_offered[n] else -1
    marks[taken] = -1
    for row in eligible:
        rows[end], kinds[end] = row, REPEAT if marks[row] else COLD if is_cold[row] else WARM
        end += marks[row] >= 0
    marks[own] = marks[taken] = 0
    return rows[:end], kinds[:end]


@kernel
def _normalised(logits: Floats, kinds: Integers, starts: Integers) -> tuple[Floats, Floats, Floats]:
    log_scores, log_partitions, thresholds = (
        logits.astype(np.float64),
        np.zeros(len(starts) - 1),
        np.zeros(len(starts) - 1),
    )
    for user in range(len(thresholds)):
        partition, total, count, top = 0.0, 0.0, 0, -np.inf
        for n in range(starts[user], starts[user + 1]):
            if kinds[n] == WARM:
                partition, total, count = partition + math.exp(log_scores[n]), total + logits[n], count + 1
                top = max(top, log_scores[n])
        if count:
            log_partitions[user] = math.log(partition)
            thresholds[user] = total / count - log_partitions[user]
        for n in range(starts[user], starts[user + 1]):
            log_scores[n] -= log_partitions[user] * (kinds[n] == WARM)
            # Signals propose cold items less surely, so a middling one must not pass better ones that they missed.
            if kinds[n] == COLD and count and log_scores[n] < thresholds[user] + COLD_THRESHOLD * (top - total / count):
                log_scores[n] = -np.inf
    return log_scores, log_partitions, thresholds


@kernel
def _best(
    starts: Integers,
    rows: Integers,
    log_scores: Floats,
    ratings: Floats,
    thresholds: Floats,
    is_eligible: Mask,
    counts: Integers,
) -> tuple[Integers, Integers, Floats, Floats]:
    """An insertion sort into a short list, which most candidates never enter."""
    new_starts, places = np.zeros_like(starts), np.empty(len(rows) + 1, np.int64)
    for user in range(len(thresholds)):
        first = end = new_starts[user]
        for n in range(starts[user], starts[user + 1]):
            if log_scores[n] >= thresholds[user] and is_eligible[n]:
                place, key = end, (log_scores[n], -rows[n])
                while place > first and key > (log_scores[places[place - 1]], -rows[places[place - 1]]):
                    places[place], place = places[place - 1], place - 1
                places[place], end = n, min(end + 1, first + counts[user])
        new_starts[user + 1] = end
    places = places[: new_starts[-1]]
    return new_starts, rows[places], np.exp(log_scores[places]), ratings[places]

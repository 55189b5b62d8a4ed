"""What the blend learns from: each question's candidates, their features, and which of them were wanted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.modalities.feedback.histories import hash_fractions
from mmfa_core.ragged import Ragged, starts_of
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.learning.cold_copies import ColdCopies
from mmfa_core.recommender.learning.questions import Questions
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import COLD, KINDS, REPEAT, WARM
from mmfa_core.recommender.ranking.shortlist import measure, shortlist
from mmfa_core.recommender.signals.queries import Queries


@dataclass(frozen=True)
class Examples(Ragged):
    """Some questions' candidates of one kind, and which of them the users went on to want."""

    values: Floats  # (candidates, features) float32
    hits: Floats  # (candidates,) float32: 0, or what a target weighs
    sampling_weights: Floats  # (candidates,) float32: how many candidates it stands for, where they were sampled
    contexts: Floats  # (questions, contexts) float32
    other_hits: Floats  # (questions,) float32: on warm items, which compete as one candidate of logit 0; or NaN

    BY_ENTRY = ("values", "hits", "sampling_weights")
    BY_USER = ("contexts", "other_hits")

    def total_hits(self) -> Floats:
        """(questions,)"""
        return np.bincount(self.users, self.hits, len(self))


class _Labelled(NamedTuple):
    """Candidates of any of the questions, in any order."""

    questions: Integers
    rows: Integers
    kinds: Integers
    hits: Floats  # 0, or what the target weighs
    sampling_weights: Floats  # how many candidates each stands for

    def take(self, chosen: Mask | Integers) -> _Labelled:
        return _Labelled(*(column[chosen] for column in self))


def examples_of(model: FittedModel, copies: ColdCopies, questions: Questions) -> list[Examples]:
    """For each kind of candidate. The features come from the very code that serves lists."""
    queries = model.profile(questions.known, at=questions.times, baskets=questions.basket_rows())
    targets, seeds = questions.wanted(model.scale), questions.targets.hash_fractions().view(np.int64)
    proposed = _shortlisted(model, queries, targets, questions)
    warm_hits = np.bincount(proposed.questions, proposed.hits * (proposed.kinds == WARM), len(targets))
    parts = (
        _sample_negatives(proposed, seeds, keeps_all=questions.is_validation),
        _cold_candidates(queries.interactions, targets, copies, seeds),
    )
    chosen = _Labelled(*map(np.concatenate, zip(*parts, strict=True)))
    chosen = chosen.take(np.argsort(chosen.questions, kind="stable"))
    starts = starts_of(np.bincount(chosen.questions, minlength=len(targets)))
    candidates = Candidates(starts, chosen.rows.astype(np.int32))
    values = measure(copies.signals, queries._replace(model=copies.factors), candidates)
    hits, sampling_weights = chosen.hits.astype(np.float32), chosen.sampling_weights.astype(np.float32)

    def of_kind(kind: int) -> Examples:
        other_hits = np.full(len(targets), np.nan if kind == WARM else warm_hits, np.float32)
        return Examples(starts, values, hits, sampling_weights, queries.contexts, other_hits).keep(chosen.kinds == kind)

    return [of_kind(kind) for kind in KINDS]


def _shortlisted(model: FittedModel, queries: Queries, targets: Interactions, questions: Questions) -> _Labelled:
    """The warm and repeated candidates. The cold ones are too few and too alike to learn from, so copies stand in."""
    (starts, rows), kinds = shortlist(model, queries, with_own=True)
    table, withheld = zeros_to_borrow(len(model.cold), np.float32), questions.withheld
    hits = _look_up(targets.starts, targets.items, targets.strengths, starts, rows, table)
    # What a question leaves out of a history is no negative, and no fair target either: the signals have seen it.
    is_withheld = _look_up(withheld.starts, withheld.items, withheld.weights, starts, rows, table) != 0
    owners = np.repeat(np.arange(len(targets)), np.diff(starts))
    found = _Labelled(owners, rows, kinds, hits, np.ones(len(rows)))
    return found.take((kinds == REPEAT) | ((kinds == WARM) & ~is_withheld))


def _sample_negatives(candidates: _Labelled, seeds: Integers, keeps_all: Mask) -> _Labelled:
    """All the targets, and a uniform sample of the others. Each carries the inverse of its chance (logQ correction)."""
    groups = candidates.questions * len(KINDS) + candidates.kinds
    surplus = np.bincount(groups)[groups] / np.array(constants.NEGATIVES)[candidates.kinds]
    is_certain = (candidates.hits > 0) | keeps_all[candidates.questions]
    weights = np.where(is_certain, 1, np.maximum(surplus, 1))
    is_drawn = hash_fractions(seeds[candidates.questions] + candidates.rows) * weights < 1
    return candidates._replace(sampling_weights=weights).take(is_drawn)


def _cold_candidates(known: Interactions, targets: Interactions, cold: ColdCopies, seeds: Integers) -> _Labelled:
    """The copies of each question's targets, and an evenly spaced run of the other copies."""
    count, stride = len(cold.originals), len(cold.copies)  # a pair is one number: question × stride + item
    drawn = min(2 if cold.are_alike else constants.NEGATIVES[COLD], count)
    places = (seeds[:, None] % count + np.arange(drawn) * (count // drawn)) % count
    others = (np.arange(len(targets))[:, None] * stride + cold.originals[places]).ravel()
    has_copy, wanted = cold.copies[targets.items] >= 0, targets.users.astype(np.int64) * stride + targets.items
    others = others[~np.isin(others, wanted)]
    pairs, hits = np.append(wanted[has_copy], others), np.append(targets.strengths[has_copy], np.zeros(len(others)))
    questions, items = np.divmod(pairs, stride)
    found = _Labelled(questions, cold.copies[items], np.full(len(items), COLD), hits, np.where(hits, 1, count / drawn))
    return found.take(~np.isin(pairs, known.users.astype(np.int64) * stride + known.items))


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

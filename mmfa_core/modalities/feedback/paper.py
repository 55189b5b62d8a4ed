"""Ratings as Algorithm 1 has them: y ~ N(c·u, σ²) with u ~ N(0, I), and a variance σ² for every entry."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.packed import add_outer, multiplicity, pack, unpack
from mmfa_core.kernels.solve import solve_in_place
from mmfa_core.kernels.sparse import SparsePattern
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.population import Population, Shard
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.modalities.feedback.users import Influence, Posteriors
from mmfa_core.modalities.gaussian import entry_variance
from mmfa_core.storable import storable

_FOLD_IN_ROUNDS = 4


class Step:
    """One update of some users' posteriors, and then of their entries' variances."""

    def __init__(self, histories: Histories, latents: Latents, rows: Integers, variances: Floats | None) -> None:
        items, picks = np.unique(histories.items, return_inverse=True)
        users, size = np.arange(len(histories), dtype=np.int32), latents.mean.shape[1]
        self.links = SparsePattern(histories.starts, picks.astype(np.int32), rows[items], users)
        self.rated, self.ratings = ~np.isnan(histories.ratings), np.nan_to_num(histories.ratings)
        self.weights = (self.rated / (1 if variances is None else variances)).astype(np.float32)

        # B = (Σ c cᵀ / σ² + I)⁻¹,  a = B Σ y c / σ²
        self.covariance = np.tile(pack(np.eye(size, dtype=np.float32)), (len(users), 1))
        self.mean = np.zeros((len(users), size), np.float32)
        self.links.add_sums(latents.moments, self.covariance, self.weights)
        self.links.add_sums(latents.mean, self.mean, self.weights * self.ratings)
        self.log_determinant = solve_in_place(self.covariance, self.mean)
        self.moments = self.covariance.copy()
        add_outer(self.moments, self.mean)

        owners, item_rows = histories.users, rows[histories.items]
        predicted = _row_products(self.mean, owners, latents.mean, item_rows)
        square = _row_products(self.moments * multiplicity(size), owners, latents.moments, item_rows)
        self.error = np.maximum(self.ratings**2 - 2 * self.ratings * predicted + square, 0)
        self.variances = entry_variance(self.error)


@storable("paper_users")
@dataclass(frozen=True)
class PaperUsers:
    """Fold-in: the training update, repeated until the variances settle. Interest is the constant 1."""

    def fold_in(self, histories: Histories, scale: RatingSummary, items: Latents) -> Posteriors:
        step, users = _settle(histories, items), len(histories)
        total = np.bincount(histories.users, step.variances, users) + entry_variance(np.ones(1))
        noise = total / (histories.lengths + 1)
        covariance, nothing = step.covariance / noise[:, None], np.zeros((users, 1))
        return Posteriors(nothing + 1, nothing, step.mean, covariance, noise, nothing, nothing[:, 0])

    def interest_covariance(self, history: Histories, scale: RatingSummary, items: Latents) -> Floats:
        return np.zeros((1, 1))

    def influence(self, history: Histories, scale: RatingSummary, items: Latents) -> Influence:
        step = _settle(history, items)
        shifts = (step.weights * step.ratings)[:, None] * items.mean[history.items]
        interest = np.append(np.zeros(len(shifts)), 1)[:, None]
        return Influence(interest, np.pad(shifts, ((0, 1), (0, 0))) @ unpack(step.covariance[0]))


@dataclass
class PaperRatings:
    rows: Integers  # (catalogue,) int32: each item's row in the scores
    totals: Statistics = field(default_factory=dict)

    def statistics(self, data: Population, latents: Latents) -> Statistics:
        return data.total(partial(_visit, self.rows, latents, not self.totals))

    def update(self, statistics: Statistics) -> None:
        self.totals = statistics

    def add_evidence(self, data: Population, latents: Latents, evidence: Evidence) -> None:
        evidence.precision[:] += self.totals["precision"]
        evidence.shift[:] += self.totals["shift"]

    def divergence(self) -> float:
        """The users' is counted in the statistics' log-likelihood."""
        return 0.0


def _settle(histories: Histories, items: Latents) -> Step:
    rows, variances = np.arange(len(items.mean), dtype=np.int32), None
    for _ in range(_FOLD_IN_ROUNDS):
        step = Step(histories, items, rows, variances)
        variances = step.variances
    return step


def _visit(rows: Integers, latents: Latents, is_first: bool, shard: Shard) -> Statistics:
    size = latents.mean.shape[1]
    evidence = Evidence.none(len(latents.mean), size, np.float32)
    totals: Statistics = defaultdict(float)
    for number, part in enumerate(shard.parts):
        step = Step(part, latents, rows, None if is_first else shard.variances.get(number))
        shard.variances[number] = step.variances
        back, order = step.links.reversed()
        weights = (step.rated / step.variances).astype(np.float32)
        back.add_sums(step.moments, evidence.precision, weights[order])
        back.add_sums(step.mean, evidence.shift, (weights * step.ratings)[order])

        moments = step.moments.sum(axis=0, dtype=np.float64)
        divergence = np.trace(unpack(moments)) - step.mean.size + step.log_determinant.sum()
        # With σ² at its optimum, an entry's terms and its prior's come to this, up to a constant.
        totals["log_likelihood"] -= 2.5 * np.log(step.variances[step.rated]).sum(dtype=np.float64) + divergence / 2
        totals["taste_moments"] += moments
    return {**totals, "precision": evidence.precision, "shift": evidence.shift}


@kernel
def _row_products(left: Floats, left_rows: Integers, right: Floats, right_rows: Integers) -> Floats:
    products = np.empty(len(left_rows), np.float32)
    for n in range(len(products)):
        first, second, total = left[left_rows[n]], right[right_rows[n]], 0.0
        for k in range(len(first)):
            total += first[k] * second[k]
        products[n] = total
    return products

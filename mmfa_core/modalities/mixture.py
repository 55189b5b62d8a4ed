"""A mixture of Gaussians as the prior on the scores, which lets rows cluster and relations bend."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.engine.packed import add_outer, multiplicity, pack, unpack
from mmfa_core.engine.scores import Evidence, Scores
from mmfa_core.engine.solve import solve_in_place
from mmfa_core.modalities.categorical import softmax_in_place
from mmfa_core.storable import storable

_POOLED_ROWS = 2.0  # each component is shrunk to the average one by this many rows
_LEAST_VARIANCE = 1e-4


class Components(NamedTuple):
    """Each row's posterior, a Gaussian for each component."""

    shares: Floats  # (components, rows)
    means: Floats  # (components, rows, size)
    moments: Floats  # (components, rows, packed size)
    log_normaliser: Floats  # (rows,): of prior times evidence


@dataclass(frozen=True)
class MixedScores(Scores):
    divergences: Floats = field(kw_only=True)  # (rows,): of each posterior from the prior
    by_component: Floats = field(kw_only=True)  # (components, packed size): Σ share × E[z zᵀ]


@storable("mixture_prior")
@dataclass
class MixturePrior:
    """It acts in the score update, so a fit is given it both as a modality and, by `posterior`, as the update."""

    weights: Floats  # (components,)
    means: Floats  # (components, factors)
    covariances: Floats  # (components, factors, factors)
    learned: bool = True

    @classmethod
    def standard(cls, factors: int) -> Self:
        return cls(np.ones(1), np.zeros((1, factors)), np.eye(factors)[None], learned=False)

    @classmethod
    def of_sums(cls, by_component: Floats) -> Self:
        """From each component's packed Σ E[z zᵀ]."""
        sums = unpack(by_component)
        counts, totals = sums[:, 0, 0] + 1e-6, sums[:, 0, 1:]
        means = totals / counts[:, None]
        scatter = sums[:, 1:, 1:] - means[:, :, None] * totals[:, None, :]
        scatter += _POOLED_ROWS * scatter.sum(axis=0) / counts.sum()
        covariances = scatter / (counts + _POOLED_ROWS)[:, None, None]
        floor = _LEAST_VARIANCE * max(np.einsum("mkk->", scatter) / counts.sum() / means.shape[1], 1e-2)
        return cls(counts / counts.sum(), means, covariances + floor * np.eye(means.shape[1]))

    def merged(self) -> MixturePrior:
        """The one Gaussian with this mixture's mean and covariance."""
        mean = self.weights @ self.means
        covariance = np.tensordot(self.weights, self.covariances, 1) + (self.means.T * self.weights) @ self.means
        return MixturePrior(np.ones(1), mean[None], (covariance - np.outer(mean, mean))[None], learned=False)

    def components(self, evidence: Evidence) -> Components:
        """Leaves the evidence as it was."""
        rows, size = evidence.shift.shape
        fixed = Evidence(evidence.precision.copy(), evidence.shift.copy())
        fixed.fix_constant()
        precisions = np.linalg.inv(self.covariances)
        shifts = np.einsum("mkl,ml->mk", precisions, self.means)
        dtype = evidence.shift.dtype
        moments = fixed.precision + pack(np.pad(precisions, ((0, 0), (1, 0), (1, 0))))[:, None].astype(dtype)
        shift = fixed.shift + np.pad(shifts, ((0, 0), (1, 0)))[:, None].astype(dtype)
        means = shift.copy()
        flat_moments, flat_means = moments.reshape(-1, moments.shape[2]), means.reshape(-1, size)
        log_determinant = solve_in_place(flat_moments, flat_means).reshape(-1, rows)
        flat_moments[:, 0] = 0
        add_outer(flat_moments, flat_means)

        constants = 2 * np.log(self.weights) - np.linalg.slogdet(self.covariances)[1] - np.vecdot(shifts, self.means)
        shares = ((np.vecdot(means, shift) - 1 - log_determinant + constants[:, None]) / 2).T.copy()
        log_normaliser = softmax_in_place(shares) + evidence.shift[:, 0] - evidence.precision[:, 0] / 2
        return Components(np.where(shares.T < 1e-12, 0, shares.T).astype(dtype), means, moments, log_normaliser)

    def posterior(self, evidence: Evidence) -> MixedScores:
        shares, means, moments, log_normaliser = self.components(evidence)
        mean, moment = np.einsum("mn,mnk->nk", shares, means), np.einsum("mn,mnp->np", shares, moments)
        expected = np.vecdot(evidence.shift, mean) - (evidence.precision * moment) @ multiplicity(mean.shape[1]) / 2
        by_component = (shares[:, None] @ moments)[:, 0].astype(np.float64)
        return MixedScores(mean, moment, divergences=expected - log_normaliser, by_component=by_component)

    def add_evidence(self, data: None, scores: Scores, evidence: Evidence) -> None:
        """See the class."""

    def statistics(self, data: None, scores: Scores) -> Statistics:
        if not isinstance(scores, MixedScores):  # the starting scores
            return {"log_likelihood": 0.0}
        return {"by_component": scores.by_component, "log_likelihood": -scores.divergences.sum()}

    def update(self, statistics: Statistics) -> None:
        if self.learned and "by_component" in statistics:
            fitted = self.of_sums(statistics["by_component"])
            self.weights, self.means, self.covariances = fitted.weights, fitted.means, fitted.covariances

    def divergence(self) -> float:
        return 0.0

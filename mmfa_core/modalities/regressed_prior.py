"""A prior on the latent factors whose mean is a regression on each row's features.

This is the regression-based latent factor model of Agarwal and Chen (2009).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.constants import LEAST_GROUP_PENALTY, OTHER_GROUP_PENALTY, PROMISING_GROUP_PENALTY
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.engine.ridge import fit_ridge
from mmfa_core.kernels.packed import pack, unpack


@dataclass
class RegressedPrior:
    """c ~ N(features @ weights, covariance). The data are the features, the first of them a constant.

    Learning the covariance is the same as whitening the latent factors after each sweep.
    """

    groups: Integers  # (features,)
    penalties: Floats  # (groups,)
    weights: Floats  # (features, factors)
    covariance: Floats  # (factors, factors)

    @classmethod
    def start(cls, groups: Integers, are_promising: Sequence[bool], factors: int) -> RegressedPrior:
        penalties = np.append(1e-3, np.where(are_promising, PROMISING_GROUP_PENALTY, OTHER_GROUP_PENALTY))
        return cls(groups, penalties, np.zeros((len(groups), factors)), np.eye(factors))

    def add_evidence(self, data: csr_array, latents: Latents, evidence: Evidence) -> None:
        precision = np.linalg.inv(self.covariance)
        evidence.precision[:] += pack(np.pad(precision, (1, 0))).astype(evidence.precision.dtype)
        evidence.shift[:, 1:] += data @ (self.weights @ precision)

    def statistics(self, data: csr_array, latents: Latents) -> Statistics:
        gram, cross = (data.T @ data).toarray(), data.T @ latents.mean[:, 1:].astype(np.float64)
        squares = unpack(latents.moments.sum(axis=0, dtype=np.float64))[1:, 1:]
        misfit = squares - 2 * self.weights.T @ cross + self.weights.T @ gram @ self.weights
        normaliser = data.shape[0] * np.linalg.slogdet(2 * np.pi * self.covariance)[1]
        log_likelihood = -0.5 * (np.trace(np.linalg.solve(self.covariance, misfit)) + normaliser)
        return {"gram": gram, "cross": cross, "squares": squares, "log_likelihood": log_likelihood}

    def update(self, statistics: Statistics) -> None:
        sums = statistics["gram"], statistics["cross"], statistics["squares"]
        self.weights, self.covariance, self.penalties = fit_ridge(
            *sums, self.groups, self.penalties, LEAST_GROUP_PENALTY
        )

    def divergence(self) -> float:
        return 0.0

"""The Gaussian prior on the scores, as a modality without data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.engine.packed import pack, unpack
from mmfa_core.engine.scores import Evidence, Scores
from mmfa_core.storable import storable


@storable("score_prior")
@dataclass
class ScorePrior:
    """c ~ N(mean, covariance). Learning both is the same as whitening the scores after each sweep."""

    mean: Floats  # (factors,)
    covariance: Floats  # (factors, factors)
    learned: bool = False

    @classmethod
    def spherical(cls, factors: int, precision: float = 1.0, *, learned: bool = False) -> ScorePrior:
        return cls(np.zeros(factors), np.eye(factors) / precision, learned)

    def _quadratic_form(self) -> Floats:
        centring = np.column_stack([-self.mean, np.eye(len(self.mean))])
        return np.asarray(centring.T @ np.linalg.solve(self.covariance, centring))

    def add_evidence(self, data: None, scores: Scores, evidence: Evidence) -> None:
        evidence.precision[:] += pack(self._quadratic_form()).astype(evidence.precision.dtype)

    def statistics(self, data: None, scores: Scores) -> Statistics:
        gram = unpack(scores.moments.sum(axis=0, dtype=np.float64))
        normaliser = len(scores.mean) * np.linalg.slogdet(2 * np.pi * self.covariance)[1]
        return {"gram": gram, "log_likelihood": -0.5 * (np.sum(gram * self._quadratic_form()) + normaliser)}

    def update(self, statistics: Statistics) -> None:
        if self.learned:
            moments = statistics["gram"] / statistics["gram"][0, 0]
            self.mean = moments[0, 1:]
            self.covariance = moments[1:, 1:] - np.outer(self.mean, self.mean) + 1e-6 * np.eye(len(self.mean))

    def divergence(self) -> float:
        return 0.0

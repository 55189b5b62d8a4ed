"""The loadings behind a natural parameter, η = offset + z·loading, and their update."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from mmfa_core.arrays import Array, Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.engine.packed import outer, pack, trace_products, unpack
from mmfa_core.engine.scores import Evidence, Scores


@dataclass
class LinearModality(ABC):
    """A loading for each column or category, with independent Gaussian posteriors."""

    loadings: Floats  # (columns, size): posterior means
    covariance: Floats  # (columns, size, size)
    prior_precision: float = 1.0
    offset: Floats = field(default_factory=lambda: np.zeros(1))  # (columns,), fixed: what η is shrunk towards

    # Where the curvature is no bound, an update may move η by this much at most, as a root mean square over the rows.
    longest_step: ClassVar[float | None] = None

    @classmethod
    def start(cls, columns: int, size: int, **options: Any) -> Self:
        return cls(np.zeros((columns, size)), np.zeros((columns, size, size)) + 1e-6 * np.eye(size), **options)

    @abstractmethod
    def log_likelihoods(self, data: Array, scores: Scores) -> Floats:
        """(rows,): each one's expectation, or a lower bound on it."""

    @abstractmethod
    def add_evidence(self, data: Array, scores: Scores, evidence: Evidence) -> None: ...

    @abstractmethod
    def statistics(self, data: Array, scores: Scores) -> Statistics:
        """With each loading's evidence under "precision" and "shift"."""

    def loading_moments(self) -> Floats:
        return np.asarray(pack(self.covariance) + outer(self.loadings))

    def natural_parameter(self, scores: Scores) -> tuple[Floats, Floats]:
        """The mean and variance of η, each (rows, columns)."""
        mean = scores.mean @ self.loadings.T.astype(scores.mean.dtype)
        variance = trace_products(scores.moments, self.loading_moments().astype(mean.dtype))
        variance -= mean * mean
        mean += self.offset.astype(mean.dtype)
        return mean, np.maximum(variance, 0, out=variance)

    def update(self, statistics: Statistics) -> None:
        precision = unpack(statistics["precision"])
        self.covariance = np.linalg.inv(precision + self.prior_precision * np.eye(self.loadings.shape[1]))
        step = np.einsum("ckl,cl->ck", self.covariance, statistics["shift"]) - self.loadings
        if self.longest_step is not None:
            moved = np.einsum("ck,ckl,cl->c", step, precision, step) / (precision[:, 0, 0] + 1e-12)
            step /= np.maximum(np.sqrt(np.maximum(moved, 0)) / self.longest_step, 1)[:, None]
        self.loadings = self.loadings + step

    def divergence(self) -> float:
        spread = np.einsum("ckk->", self.covariance) + np.sum(self.loadings**2)
        log_ratio = np.linalg.slogdet(self.covariance * self.prior_precision)[1].sum()
        return float(0.5 * (self.prior_precision * spread - self.loadings.size - log_ratio))

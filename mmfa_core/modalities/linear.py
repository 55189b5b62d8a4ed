"""The loadings behind a natural parameter, η = offset + z·loading, and their update."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from mmfa_core.arrays import Array, Floats
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.packed import outer, pack, trace_products, unpack


@dataclass
class LinearModality(ABC):
    """A loading for each column or category, with independent Gaussian posteriors."""

    loadings: Floats  # (columns, size): posterior means
    covariance: Floats  # (columns, size, size)
    prior_precision: float = 1.0
    offset: Floats = field(default_factory=lambda: np.zeros(1))  # (columns,), fixed: what η is shrunk towards

    # Where the curvature is no bound, an update may move η by this much at most, as a root mean square over the rows.
    longest_step: ClassVar[float] = np.inf

    @classmethod
    def start(cls, columns: int, size: int, **options: Any) -> Self:
        return cls(np.zeros((columns, size)), np.zeros((columns, size, size)) + 1e-6 * np.eye(size), **options)

    @abstractmethod
    def log_likelihoods(self, data: Array, latents: Latents) -> Floats:
        """(rows,): each one's expectation, or a lower bound on it."""

    @abstractmethod
    def add_evidence(self, data: Array, latents: Latents, evidence: Evidence) -> None: ...

    @abstractmethod
    def statistics(self, data: Array, latents: Latents) -> Statistics:
        """With each loading's evidence under "precision" and "shift"."""

    def loading_moments(self) -> Floats:
        return np.asarray(pack(self.covariance) + outer(self.loadings))

    def natural_parameter(self, latents: Latents) -> tuple[Floats, Floats]:
        """The mean and variance of η, each (rows, columns)."""
        mean = latents.mean @ self.loadings.T.astype(latents.mean.dtype)
        variance = trace_products(latents.moments, self.loading_moments().astype(mean.dtype))
        variance -= mean * mean
        mean += self.offset.astype(mean.dtype)
        return mean, np.maximum(variance, 0, out=variance)

    def update(self, statistics: Statistics) -> None:
        precision = unpack(statistics["precision"])
        self.covariance = np.linalg.inv(precision + self.prior_precision * np.eye(self.loadings.shape[1]))
        step = np.einsum("ckl,cl->ck", self.covariance, statistics["shift"]) - self.loadings
        self.loadings = self.loadings + step / np.maximum(self._overshoot(step, precision), 1)[:, None]

    def _overshoot(self, step: Floats, precision: Floats) -> Floats:
        """(columns,): each step's length, as a multiple of the longest that is safe."""
        return predictor_norm(step, precision) / self.longest_step

    def divergence(self) -> float:
        spread = np.einsum("ckk->", self.covariance) + np.sum(self.loadings**2)
        log_ratio = np.linalg.slogdet(self.covariance * self.prior_precision)[1].sum()
        return float(0.5 * (self.prior_precision * spread - self.loadings.size - log_ratio))


def predictor_norm(loadings: Floats, precision: Floats) -> Floats:
    """(columns,): the root mean square of z·loading over the rows, weighted as they are in `precision`."""
    squares = np.einsum("...k,...kl,...l->...", loadings, precision, loadings) / (precision[..., 0, 0] + 1e-12)
    return np.asarray(np.sqrt(np.maximum(squares, 0)))

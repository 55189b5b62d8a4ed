"""What all columns with one natural parameter, η = z·loading, have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.engine.packed import outer, pack, trace_products, unpack
from mmfa_core.engine.scores import Evidence, Scores


class Quadratic(NamedTuple):
    """A cell's log-likelihood as `pull η - curvature η² / 2`, up to a constant. Each is (rows, columns)."""

    curvature: Floats
    pull: Floats
    log_likelihood: Floats  # its expectation, constant included


@dataclass
class ScalarModality(ABC):
    """Columns of one family. The data are a float array (rows, columns), with NaN for a missing cell."""

    loadings: Floats  # (columns, size): posterior means
    covariance: Floats  # (columns, size, size)
    prior_precision: float = 1.0

    @classmethod
    def start(cls, columns: int, size: int, prior_precision: float = 1.0) -> Self:
        return cls(np.zeros((columns, size)), np.tile(np.eye(size) / prior_precision, (columns, 1, 1)), prior_precision)

    @abstractmethod
    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        """The log-likelihood, or a quadratic bound on it, where η has this mean and variance."""

    def loading_moments(self) -> Floats:
        return np.asarray(pack(self.covariance) + outer(self.loadings))

    def natural_parameter(self, scores: Scores) -> tuple[Floats, Floats]:
        """The mean and variance of η, each (rows, columns)."""
        mean = scores.mean @ self.loadings.T.astype(scores.mean.dtype)
        square = trace_products(scores.moments, self.loading_moments().astype(mean.dtype))
        return mean, np.maximum(square - mean**2, 0)

    def quadratic(self, data: Floats, scores: Scores) -> Quadratic:
        """`expand`, with zeros for the missing cells."""
        seen = ~np.isnan(data)
        parts = self.expand(np.where(seen, data, 0), *self.natural_parameter(scores))
        return Quadratic(*(np.where(seen, part, 0).astype(scores.mean.dtype, copy=False) for part in parts))

    def add_evidence(self, data: Floats, scores: Scores, evidence: Evidence) -> None:
        curvature, pull, _ = self.quadratic(data, scores)
        evidence.precision[:] += curvature @ self.loading_moments().astype(curvature.dtype)
        evidence.shift[:] += pull @ self.loadings.astype(pull.dtype)

    def statistics(self, data: Floats, scores: Scores) -> Statistics:
        curvature, pull, log_likelihood = self.quadratic(data, scores)
        return {
            "precision": (curvature.T @ scores.moments).astype(np.float64),
            "shift": (pull.T @ scores.mean).astype(np.float64),
            "log_likelihood": log_likelihood.sum(dtype=np.float64),
        }

    def update(self, statistics: Statistics) -> None:
        prior = self.prior_precision * np.eye(self.loadings.shape[1])
        self.covariance = np.linalg.inv(unpack(statistics["precision"]) + prior)
        self.loadings = np.einsum("ckl,cl->ck", self.covariance, statistics["shift"])

    def divergence(self) -> float:
        spread = np.einsum("ckk->", self.covariance) + np.sum(self.loadings**2)
        log_ratio = np.linalg.slogdet(self.covariance * self.prior_precision)[1].sum()
        return float(0.5 * (self.prior_precision * spread - self.loadings.size - log_ratio))

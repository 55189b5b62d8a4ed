"""What all columns with one natural parameter, η = offset + z·loading, have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.compiled import for_each_span
from mmfa_core.engine.modality import Statistics
from mmfa_core.engine.packed import outer, pack, trace_products, unpack
from mmfa_core.engine.scores import Evidence, Scores

_ENTRIES_A_SPAN = 1 << 19


class Quadratic(NamedTuple):
    """A cell's log-likelihood as `pull η - curvature η² / 2`, up to a constant. Each is (rows, columns)."""

    curvature: Floats
    pull: Floats
    log_likelihood: Floats  # its expectation, constant included

    def summed(self, scores: Scores) -> Statistics:
        """Over the rows, as each column's evidence about its loading."""
        return {
            "precision": (self.curvature.T @ scores.moments).astype(np.float64),
            "shift": (self.pull.T @ scores.mean).astype(np.float64),
            "log_likelihood": self.log_likelihood.sum(dtype=np.float64),
        }


@dataclass
class ScalarModality(ABC):
    """Columns of one family. The data are a float array (rows, columns), with NaN for a missing cell."""

    loadings: Floats  # (columns, size): posterior means
    covariance: Floats  # (columns, size, size)
    prior_precision: float = 1.0
    offset: Floats = field(default_factory=lambda: np.zeros(1))  # (columns,), fixed: what η is shrunk towards

    # Where `expand` is no bound, an update may move η by this much at most, as a root mean square over the rows.
    longest_step: ClassVar[float | None] = None

    @classmethod
    def start(cls, columns: int, size: int, **options: Any) -> Self:
        return cls(np.zeros((columns, size)), np.zeros((columns, size, size)) + 1e-6 * np.eye(size), **options)

    @abstractmethod
    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        """The log-likelihood, or a quadratic bound on it, where η has this mean and variance."""

    def loading_moments(self) -> Floats:
        return np.asarray(pack(self.covariance) + outer(self.loadings))

    def natural_parameter(self, scores: Scores) -> tuple[Floats, Floats]:
        """The mean and variance of η, each (rows, columns)."""
        mean = scores.mean @ self.loadings.T.astype(scores.mean.dtype)
        variance = trace_products(scores.moments, self.loading_moments().astype(mean.dtype))
        variance -= mean * mean
        mean += self.offset.astype(mean.dtype)
        return mean, np.maximum(variance, 0, out=variance)

    def quadratic(self, data: Floats, scores: Scores) -> Quadratic:
        """`expand` in terms of z·loading, with zeros for the missing cells."""
        seen = ~np.isnan(data)
        curvature, pull, log_likelihood = self.expand(np.where(seen, data, 0), *self.natural_parameter(scores))
        parts = curvature, pull - curvature * self.offset.astype(pull.dtype), log_likelihood
        return Quadratic(*(np.where(seen, part, 0).astype(scores.mean.dtype, copy=False) for part in parts))

    def log_likelihoods(self, data: Floats, scores: Scores) -> Floats:
        """(rows,)."""
        return np.asarray(self.quadratic(data, scores).log_likelihood.sum(axis=1))

    def add_evidence(self, data: Floats, scores: Scores, evidence: Evidence) -> None:
        curvature, pull, _ = self.quadratic(data, scores)
        moments = self.loading_moments().astype(curvature.dtype)

        def add(rows: slice) -> None:  # by spans, since the whole product is as large as the evidence
            evidence.precision[rows] += np.dot(curvature[rows], moments)

        for_each_span(add, len(pull), _ENTRIES_A_SPAN // moments.shape[1])
        evidence.shift[:] += pull @ self.loadings.astype(pull.dtype)

    def statistics(self, data: Floats, scores: Scores) -> Statistics:
        return self.quadratic(data, scores).summed(scores)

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


def bounded_exp(exponent: Floats) -> Floats:
    """exp, held where products of its result still fit a float32."""
    return np.asarray(np.exp(np.clip(exponent, -40, 40)))

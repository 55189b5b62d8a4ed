"""What all columns with one natural parameter, η = offset + z·loading, have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import for_each_span
from mmfa_core.modalities.linear import LinearModality

_ENTRIES_A_SPAN = 1 << 19


class Quadratic(NamedTuple):
    """A cell's log-likelihood as `linear η - curvature η² / 2`, up to a constant.

    Each array is (rows, columns).
    """

    curvature: Floats
    linear: Floats
    log_likelihood: Floats  # its expectation, constant included

    def summed(self, latents: Latents) -> Statistics:
        """Over the rows, as each column's evidence about its loading."""
        return {
            "precision": (self.curvature.T @ latents.moments).astype(np.float64),
            "shift": (self.linear.T @ latents.mean).astype(np.float64),
            "log_likelihood": self.log_likelihood.sum(dtype=np.float64),
        }


class ScalarModality(LinearModality):
    """Columns of one family. The data are a float array (rows, columns), with NaN for a missing cell."""

    @abstractmethod
    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        """The log-likelihood, or a quadratic bound on it, where η has this mean and variance."""

    def quadratic(self, data: Floats, latents: Latents) -> Quadratic:
        """`expand` in terms of z·loading, with zeros for the missing cells."""
        seen = ~np.isnan(data)
        curvature, linear, log_likelihood = self.expand(np.where(seen, data, 0), *self.natural_parameter(latents))
        parts = curvature, linear - curvature * self.offset.astype(linear.dtype), log_likelihood
        return Quadratic(*(np.where(seen, part, 0).astype(latents.mean.dtype, copy=False) for part in parts))

    def log_likelihoods(self, data: Floats, latents: Latents) -> Floats:
        return np.asarray(self.quadratic(data, latents).log_likelihood.sum(axis=1))

    def add_evidence(self, data: Floats, latents: Latents, evidence: Evidence) -> None:
        curvature, linear, _ = self.quadratic(data, latents)
        moments = self.loading_moments().astype(curvature.dtype)

        def add(rows: slice) -> None:  # by spans, since the whole product is as large as the evidence
            evidence.precision[rows] += np.dot(curvature[rows], moments)

        for_each_span(add, len(linear), _ENTRIES_A_SPAN // moments.shape[1])
        evidence.shift[:] += linear @ self.loadings.astype(linear.dtype)

    def statistics(self, data: Floats, latents: Latents) -> Statistics:
        return self.quadratic(data, latents).summed(latents)


def bounded_exp(exponent: Floats) -> Floats:
    """exp, held where products of its result still fit a float32."""
    return np.asarray(np.exp(np.clip(exponent, -40, 40)))

"""The Gaussian and Student's t likelihoods, for real-valued columns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import betaln

from mmfa_core.arrays import Floats
from mmfa_core.engine.latents import Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.packed import multiplicity
from mmfa_core.modalities.scalar import Quadratic, ScalarModality
from mmfa_core.storable import storable

# The paper's inverse-gamma prior, α = 1 and β = 0.1, is a Student's t with 2α + 2 degrees and this squared scale.
DEGREES = 4.0
PAPER_VARIANCE = 2 / 0.1 / DEGREES


def entry_variance(expected_square_error: Floats, variance: Floats | float = PAPER_VARIANCE) -> Floats:
    """The paper's variance of one entry: (error + 2/β) / (2 (α + 1) + 1)."""
    return (expected_square_error + DEGREES * variance) / (DEGREES + 1)


@storable("gaussian")
@dataclass
class Gaussian(ScalarModality):
    """x ~ N(η, variance) for standardised columns. `per_entry` gives each entry a variance of its own around that."""

    variance: Floats = field(default_factory=lambda: np.ones(1))  # (columns,)
    least_variance: Floats | float = 1e-3
    per_entry: bool = False
    learns_variance: bool = True

    def as_in_paper(self) -> Self:
        self.variance, self.per_entry, self.learns_variance = np.full(1, PAPER_VARIANCE), True, False
        return self

    @property
    def noise(self) -> Floats:
        """(columns,): the variance of a new entry around η."""
        return np.broadcast_to(self.variance * (DEGREES / (DEGREES - 2) if self.per_entry else 1), len(self.loadings))

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        error = (values - mean) ** 2 + variance
        if self.per_entry:
            precision, width = 1 / entry_variance(error, self.variance), DEGREES * self.variance
            log_likelihood = -(DEGREES + 1) / 2 * np.log1p(error / width) - np.log(width) / 2 - betaln(0.5, DEGREES / 2)
        else:
            precision = np.broadcast_to(1 / self.variance, values.shape)
            log_likelihood = -0.5 * (error * precision + np.log(2 * np.pi * self.variance))
        return Quadratic(precision, precision * values, log_likelihood)

    def statistics(self, data: Floats, latents: Latents) -> Statistics:
        quadratic = self.quadratic(data, latents)
        squares = np.nansum(quadratic.linear * data, axis=0, dtype=np.float64)
        return quadratic.summed(latents) | {"count": np.sum(~np.isnan(data), axis=0), "squares": squares}

    def update(self, statistics: Statistics) -> None:
        super().update(statistics)
        if self.learns_variance:
            misfit = statistics["squares"] - 2 * np.sum(self.loadings * statistics["shift"], axis=1)
            misfit += (statistics["precision"] * self.loading_moments()) @ multiplicity(self.loadings.shape[1])
            self.variance = np.maximum(self.variance * misfit / np.maximum(statistics["count"], 1), self.least_variance)

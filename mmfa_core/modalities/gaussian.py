"""Real-valued columns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.engine.packed import multiplicity
from mmfa_core.engine.scores import Scores
from mmfa_core.modalities.scalar import Quadratic, ScalarModality
from mmfa_core.storable import storable

PAPER_ALPHA, PAPER_BETA = 1.0, 0.1


def entry_variance(expected_square_error: Floats, alpha: float = PAPER_ALPHA, beta: float = PAPER_BETA) -> Floats:
    """The paper's variance of one entry, under its inverse-gamma prior."""
    return (expected_square_error + 2 / beta) / (2 * (alpha + 1) + 1)


@storable("gaussian")
@dataclass
class Gaussian(ScalarModality):
    """x ~ N(η, variance) for standardised columns, with one learned variance a column or the paper's one an entry."""

    variance: Floats = field(default_factory=lambda: np.ones(1))  # (columns,)
    least_variance: float = 1e-3
    per_entry: bool = False

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        error = (values - mean) ** 2 + variance
        noise = entry_variance(error) if self.per_entry else self.variance
        precision = np.broadcast_to(1 / noise, values.shape)
        return Quadratic(precision, precision * values, -0.5 * (error * precision + np.log(2 * np.pi * noise)))

    def statistics(self, data: Floats, scores: Scores) -> Statistics:
        cells = {"count": np.sum(~np.isnan(data), axis=0), "squares": np.nansum(data**2, axis=0, dtype=np.float64)}
        return super().statistics(data, scores) | cells

    def update(self, statistics: Statistics) -> None:
        super().update(statistics)
        if self.per_entry:
            return
        explained = 2 * np.sum(self.loadings * statistics["shift"], axis=1)
        explained -= (statistics["precision"] * self.loading_moments()) @ multiplicity(self.loadings.shape[1])
        error = statistics["squares"] - self.variance * explained
        self.variance = np.maximum(error / np.maximum(statistics["count"], 1), self.least_variance)

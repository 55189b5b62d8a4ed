"""Yes-or-no columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mmfa_core.arrays import Floats
from mmfa_core.modalities.scalar import Quadratic, ScalarModality
from mmfa_core.storable import storable

_CURVATURE = 0.25  # Böhning's bound: the largest second derivative of log(1 + exp η)


@storable("bernoulli")
@dataclass
class Bernoulli(ScalarModality):
    """x ~ Bernoulli(sigmoid η)."""

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        return Quadratic(
            np.full_like(mean, _CURVATURE),
            values - expit(mean) + _CURVATURE * mean,
            values * mean - np.logaddexp(0, mean) - 0.5 * _CURVATURE * variance,
        )

"""Counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from mmfa_core.arrays import Floats
from mmfa_core.modalities.scalar import Quadratic, ScalarModality, bounded_exp
from mmfa_core.storable import storable


@storable("poisson")
@dataclass
class Poisson(ScalarModality):
    """x ~ Poisson(exp η). No quadratic bounds exp, so this takes damped Newton steps on E[exp η] = exp(m + v/2)."""

    longest_step = 1.0

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        rate = bounded_exp(mean + variance / 2)
        curvature = np.maximum(rate, (values - rate) / 2 - 1)  # a count far above its rate would overshoot
        log_likelihood = values.astype(np.float64) * mean - rate - gammaln(values + 1, dtype=np.float64)
        return Quadratic(curvature, values - rate + curvature * mean, log_likelihood)

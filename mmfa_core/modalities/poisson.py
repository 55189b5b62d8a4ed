"""The Poisson likelihood, for counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from mmfa_core.arrays import Floats
from mmfa_core.engine.constants import MOST_MEAN_TO_VALUE_RATIO
from mmfa_core.modalities.log_link import LogLinkModality, expected_exp
from mmfa_core.modalities.scalar import Quadratic
from mmfa_core.storable import storable


@storable("poisson")
@dataclass
class Poisson(LogLinkModality):
    """x ~ Poisson(exp η). No quadratic bounds exp, so this takes damped Newton steps on E[exp η] = exp(m + v/2)."""

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        rate, slope, curvature = expected_exp(mean, variance, MOST_MEAN_TO_VALUE_RATIO * (values + 1))
        curvature = np.maximum(curvature, (values - rate) / 2 - 1)  # a count far above its rate would overshoot
        # A zero among large counts has almost no curvature at its optimum, so its row would jump between components.
        curvature = np.maximum(
            curvature, np.minimum(np.exp(self.offset) / MOST_MEAN_TO_VALUE_RATIO, 0.5).astype(mean.dtype)
        )
        log_likelihood = values.astype(np.float64) * mean - rate - gammaln(values + 1, dtype=np.float64)
        return Quadratic(curvature, values - slope + curvature * mean, log_likelihood)

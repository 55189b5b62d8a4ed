"""Yes-or-no columns, and counts of successes in a fixed number of trials."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, gammaln

from mmfa_core.arrays import Floats
from mmfa_core.modalities.scalar import Quadratic, ScalarModality
from mmfa_core.storable import storable

_CURVATURE = 0.25  # Böhning's bound (1992): the largest second derivative of log(1 + exp η)


@storable("bernoulli")
@dataclass
class Bernoulli(ScalarModality):
    """x ~ Binomial(trials, sigmoid η)."""

    trials: Floats = field(default_factory=lambda: np.ones(1))  # (columns,)

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        curvature = np.broadcast_to(_CURVATURE * self.trials, mean.shape)
        log_likelihood = values * mean - self.trials * np.logaddexp(0, mean) - 0.5 * curvature * variance
        if (self.trials > 1).any():
            log_likelihood += gammaln(self.trials + 1) - gammaln(values + 1) - gammaln(self.trials - values + 1)
        return Quadratic(curvature, values - self.trials * expit(mean) + curvature * mean, log_likelihood)

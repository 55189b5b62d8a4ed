"""What the columns with mean exp η have in common. No quadratic bounds exp, so their Newton steps are damped."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.constants import LONGEST_NEWTON_STEP, MOST_LOG_RATE_VARIANCE
from mmfa_core.engine.modality import Statistics
from mmfa_core.modalities.scalar import ScalarModality, bounded_exp


class LogLinkModality(ScalarModality):
    longest_step = LONGEST_NEWTON_STEP

    def update(self, statistics: Statistics) -> None:
        """The covariance at most doubles: an outlying row multiplies it into E[exp η], and the two would oscillate."""
        before = np.linalg.inv(self.covariance)
        super().update(statistics)
        self.covariance = np.linalg.inv((before + np.linalg.inv(self.covariance)) / 2)


def expected_exp(mean: Floats, variance: Floats, most: Floats | float) -> tuple[Floats, Floats, Floats]:
    """E[exp η], its slope in the mean, and a curvature that is safe to step by.

    Above `most` it goes on as a parabola, or one row would outweigh all others and come back by only 1 a step.
    Near 0 it has no curvature of its own, so it gets enough to keep the variance from growing by over 2 a step.
    """
    exponent, ceiling = mean + np.minimum(variance, MOST_LOG_RATE_VARIANCE) / 2, np.log(most, dtype=mean.dtype)
    held, beyond = bounded_exp(np.minimum(exponent, ceiling)), np.maximum(exponent - ceiling, 0)
    steadying = (variance - 2) / np.maximum(variance, 2) ** 2
    return held * (1 + beyond + beyond**2 / 2), held * (1 + beyond), np.maximum(held, steadying)

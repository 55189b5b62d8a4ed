"""The exponential likelihood, for waiting times and other positive amounts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.constants import MOST_MEAN_TO_VALUE_RATIO
from mmfa_core.modalities.log_link import LogLinkModality, expected_exp
from mmfa_core.modalities.scalar import Quadratic
from mmfa_core.storable import storable


@storable("exponential")
@dataclass
class Exponential(LogLinkModality):
    """x ~ Exponential with mean exp η. The paper's link makes the rate a dot product, which can be negative."""

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        ratio, slope, curvature = expected_exp(
            np.log(np.maximum(values, 1e-30)) - mean, variance, MOST_MEAN_TO_VALUE_RATIO
        )
        curvature = np.maximum(curvature, (1 - ratio) / 4)  # a value near 0 would overshoot
        return Quadratic(curvature, slope - 1 + curvature * mean, -mean - ratio)

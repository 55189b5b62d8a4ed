"""Waiting times and other positive amounts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.modalities.scalar import Quadratic, ScalarModality, bounded_exp
from mmfa_core.storable import storable


@storable("exponential")
@dataclass
class Exponential(ScalarModality):
    """x ~ Exponential with mean exp η. The paper's link makes the rate a dot product, which can be negative."""

    longest_step = 1.0

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        ratio = values * bounded_exp(variance / 2 - mean)
        curvature = np.maximum(ratio, (1 - ratio) / 4)  # a value near 0 would overshoot
        return Quadratic(curvature, ratio - 1 + curvature * mean, -mean - ratio)

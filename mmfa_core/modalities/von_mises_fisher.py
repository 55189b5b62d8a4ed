"""Directions: unit vectors, and angles as points on the circle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, hyp0f1, ive

from mmfa_core.arrays import Floats
from mmfa_core.modalities.scalar import Quadratic, ScalarModality
from mmfa_core.storable import storable


def log_partition(concentration: Floats, dimensions: int) -> Floats:
    """The log of the mean of exp(η·x) over the sphere, where |η| is `concentration`."""
    order, concentration = dimensions / 2 - 1, concentration.astype(np.float64)
    with np.errstate(all="ignore"):  # each form is used only where the other under- or overflows
        scaled = ive(order, concentration)
        bessel = np.log(scaled) + concentration - order * np.log(concentration / 2) + gammaln(order + 1)
        is_small = (concentration < 1) | (scaled < 1e-280)
    bessel[is_small] = np.log(hyp0f1(order + 1, concentration[is_small] ** 2 / 4))
    return np.asarray(bessel)


def expected_direction(natural: Floats) -> Floats:
    """E[x], the gradient of `log_partition`."""
    concentration, dimensions = np.linalg.norm(natural, axis=1, keepdims=True), natural.shape[1]
    ratio = np.exp(log_partition(concentration, dimensions + 2) - log_partition(concentration, dimensions))
    return np.asarray(natural * ratio / dimensions)


@storable("von_mises_fisher")
@dataclass
class VonMisesFisher(ScalarModality):
    """One direction, a coordinate a column, with η = κμ. The log-partition's Hessian is at most I / dimensions."""

    def expand(self, values: Floats, mean: Floats, variance: Floats) -> Quadratic:
        dimensions = mean.shape[1]
        log_area = np.log(2) + dimensions / 2 * np.log(np.pi) - gammaln(dimensions / 2)
        normaliser = log_partition(np.linalg.norm(mean, axis=1, keepdims=True), dimensions) + log_area
        return Quadratic(
            np.full_like(mean, 1 / dimensions),
            values - expected_direction(mean) + mean / dimensions,
            values * mean - (normaliser + variance / 2) / dimensions,
        )

"""Point estimates of the latent factors under a lasso penalty, or held non-negative, by coordinate descent."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.packed import outer, positions

_MOST_PASSES = 300


def constrained_latents(evidence: Evidence, *, lasso: float, non_negative: bool, intercept: bool) -> Latents:
    """Maximises the evidence less `lasso` × Σ|c|. The penalty counts in the objective in the entropy's place."""
    mean = np.zeros_like(evidence.shift)
    mean[:, 0] = intercept
    _descend(evidence.precision, evidence.shift, positions(mean.shape[1]), lasso, non_negative, mean)
    return Latents(mean, outer(mean), -lasso * float(np.abs(mean[:, 1:]).sum()))


@kernel
def _descend(precision: Floats, shift: Floats, at: Integers, lasso: float, non_negative: bool, mean: Floats) -> None:
    size = mean.shape[1]
    for row in range(len(mean)):
        packed, latents = precision[row], mean[row]
        for _ in range(_MOST_PASSES):
            moved = 0.0
            for k in range(1, size):
                target = float(shift[row, k])
                for other in range(size):
                    target -= packed[at[k, other]] * latents[other] * (other != k)
                shrunk = max(target - lasso, 0.0) + (0.0 if non_negative else min(target + lasso, 0.0))
                value = shrunk / packed[at[k, k]]
                moved, latents[k] = max(moved, abs(value - latents[k])), value
            if moved < 1e-6:
                break

"""The rows' latent factors, which the paper calls scores, and their update from the modalities' evidence.

A row's vector is z = [1, c]: the leading 1 gives every column an intercept. `size` is the number of factors plus one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from mmfa_core.arrays import Floats, Mask
from mmfa_core.engine.constants import OUTLYING_SQUARED_NORM
from mmfa_core.kernels.packed import add_outer, outer, packed_size, positions
from mmfa_core.kernels.solve import solve_in_place


@dataclass(frozen=True)
class Latents:
    """A Gaussian posterior for each row."""

    mean: Floats  # (rows, size): E[z]
    moments: Floats  # (rows, packed size): E[z zᵀ]
    entropy: float = 0.0  # summed over the rows; 0 for point estimates

    @classmethod
    def at(cls, points: Floats) -> Latents:
        """Point estimates from the factors alone, (rows, size - 1)."""
        mean = np.hstack([np.ones((len(points), 1), points.dtype), points])
        return cls(mean, outer(mean))

    def outlying(self) -> Mask:
        """(rows,): those that lie several times as far from the origin as the median one."""
        squares = self.moments[:, np.diagonal(positions(self.mean.shape[1]))].sum(axis=1)
        return np.asarray(squares > OUTLYING_SQUARED_NORM * np.median(squares))


@dataclass(frozen=True)
class Evidence:
    """Each row's Gaussian in natural parameters, log p = `shift·z - zᵀ precision z / 2`. Every modality adds to it."""

    precision: Floats  # (rows, packed size)
    shift: Floats  # (rows, size)

    @classmethod
    def none(cls, rows: int, size: int, dtype: DTypeLike) -> Evidence:
        return cls(np.zeros((rows, packed_size(size)), dtype), np.zeros((rows, size), dtype))

    def fix_constant(self) -> None:
        """Condition on z[0] = 1, in place, leaving that coordinate independent of the others."""
        constant = positions(self.shift.shape[1])[0]
        self.shift[:] -= self.precision[:, constant]
        self.precision[:, constant] = 0
        self.precision[:, 0] = self.shift[:, 0] = 1


LatentUpdate: TypeAlias = Callable[[Evidence], Latents]  # may overwrite the evidence


def posterior_latents(evidence: Evidence) -> Latents:
    """The variational update: the Gaussian that the evidence describes."""
    evidence.fix_constant()
    log_determinant = solve_in_place(evidence.precision, evidence.shift)
    mean, moments = evidence.shift, evidence.precision
    moments[:, 0] = 0
    add_outer(moments, mean)
    entropy = 0.5 * (mean[:, 1:].size * np.log(2 * np.pi * np.e) - log_determinant.sum())
    return Latents(mean, moments, float(entropy))


def point_latents(evidence: Evidence) -> Latents:
    """The paper's update, c = H⁻¹ ρ."""
    evidence.fix_constant()
    solve_in_place(evidence.precision, evidence.shift)
    return Latents(evidence.shift, outer(evidence.shift))


def paper_latents(evidence: Evidence) -> Latents:
    """`point_latents` with the leading coordinate held at 0, since the paper has no intercepts."""
    mean = point_latents(evidence).mean
    mean[:, 0] = 0
    return Latents(mean, outer(mean))

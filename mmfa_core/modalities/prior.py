"""A fixed Gaussian prior on the latent factors, as a modality without data. For point estimates it is the ridge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.packed import positions, unpack


@dataclass(frozen=True)
class Ridge:
    """c ~ N(0, I / precision)."""

    precision: float

    def add_evidence(self, data: None, latents: Latents, evidence: Evidence) -> None:
        evidence.precision[:, np.diagonal(positions(latents.mean.shape[1]))[1:]] += self.precision

    def statistics(self, data: None, latents: Latents) -> Statistics:
        squares = np.diagonal(unpack(latents.moments.sum(axis=0, dtype=np.float64)))[1:]
        return {"log_likelihood": -self.precision * squares.sum() / 2}

    def update(self, statistics: Statistics) -> None:
        """It has nothing to learn."""

    def divergence(self) -> float:
        return 0.0

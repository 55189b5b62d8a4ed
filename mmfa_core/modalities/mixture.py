"""A mixture of Gaussians as the prior on the latent factors, which lets rows cluster and relations be nonlinear."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.constants import POOLED_COVARIANCE_ROWS
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.mixing import mix
from mmfa_core.kernels.packed import multiplicity, pack, positions, unpack
from mmfa_core.storable import storable

_LEAST_VARIANCE = 1e-5


@dataclass(frozen=True)
class MixedScores(Latents):
    shares: Floats = field(kw_only=True)  # (rows, components): the responsibilities
    divergences: Floats = field(kw_only=True)  # (rows,): of each posterior from the prior
    by_component: Floats = field(kw_only=True)  # (components, packed size): Σ share × E[z zᵀ]


@storable("mixture_prior")
@dataclass
class MixturePrior:
    """A fit is given it twice: as a modality, which learns it, and by `posterior` as the latent factors' update."""

    weights: Floats  # (components,)
    means: Floats  # (components, factors)
    covariances: Floats  # (components, factors, factors)
    learned: bool = True

    @classmethod
    def standard(cls, factors: int) -> Self:
        return cls(np.ones(1), np.zeros((1, factors)), np.eye(factors)[None], learned=False)

    @classmethod
    def of_sums(cls, by_component: Floats) -> Self:
        """From each component's packed Σ E[z zᵀ]."""
        sums = unpack(by_component)
        counts, totals = sums[:, 0, 0] + 1e-6, sums[:, 0, 1:]
        means = totals / counts[:, None]
        scatter = sums[:, 1:, 1:] - means[:, :, None] * totals[:, None, :]
        scatter += POOLED_COVARIANCE_ROWS * scatter.sum(axis=0) / counts.sum()
        covariances = scatter / (counts + POOLED_COVARIANCE_ROWS)[:, None, None]
        floor = _LEAST_VARIANCE * max(np.einsum("mkk->", scatter) / counts.sum() / means.shape[1], 1e-2)
        return cls(counts / counts.sum(), means, covariances + floor * np.eye(means.shape[1]))

    def merged(self) -> MixturePrior:
        """The one Gaussian with this mixture's mean and covariance."""
        mean = self.weights @ self.means
        covariance = np.tensordot(self.weights, self.covariances, 1) + (self.means.T * self.weights) @ self.means
        return MixturePrior(np.ones(1), mean[None], (covariance - np.outer(mean, mean))[None], learned=False)

    def components(self) -> list[MixturePrior]:
        """Each component as a prior of its own."""
        pairs = zip(self.means, self.covariances, strict=True)
        return [MixturePrior(np.ones(1), mean[None], covariance[None], learned=False) for mean, covariance in pairs]

    def posterior(self, evidence: Evidence) -> MixedScores:
        """The moments of each row's exact posterior, a mixture too. The evidence is left as it was."""
        size = evidence.shift.shape[1]
        energies, constant = evidence.precision.copy(), positions(size)[0]
        energies[:, constant] -= evidence.shift
        energies[:, 0] = 0  # it is the same under every component
        moments, shares, by_component, log_normaliser = mix(energies, self._energies().astype(energies.dtype))
        divergences = -(energies * moments) @ multiplicity(size) / 2 - log_normaliser
        return MixedScores(
            np.take(moments, constant, axis=1),
            moments,
            shares=shares,
            divergences=divergences,
            by_component=by_component,
        )

    def _energies(self) -> Floats:
        """Packed: each component's weight times its density is exp(-zᵀ energy z / 2), but for a power of 2π."""
        precisions = np.linalg.inv(self.covariances)
        shifts = np.einsum("mkl,ml->mk", precisions, self.means)
        energies = np.zeros(np.add(precisions.shape, (0, 1, 1)))
        energies[:, 1:, 1:], energies[:, 1:, 0] = precisions, -shifts
        energies[:, 0, 0] = np.vecdot(shifts, self.means) + np.linalg.slogdet(self.covariances)[1]
        energies[:, 0, 0] -= 2 * np.log(self.weights)
        return pack(energies)

    def add_evidence(self, data: None, latents: Latents, evidence: Evidence) -> None:
        """It adds nothing here: a mixture is no Gaussian factor, so `posterior` applies it."""

    def statistics(self, data: None, latents: Latents) -> Statistics:
        if not isinstance(latents, MixedScores):  # the starting values
            return {"log_likelihood": 0.0}
        return {"by_component": latents.by_component, "log_likelihood": -latents.divergences.sum()}

    def update(self, statistics: Statistics) -> None:
        if self.learned and "by_component" in statistics:
            fitted = self.of_sums(statistics["by_component"])
            self.weights, self.means, self.covariances = fitted.weights, fitted.means, fitted.covariances

    def divergence(self) -> float:
        return 0.0

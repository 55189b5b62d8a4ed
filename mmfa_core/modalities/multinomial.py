"""Labels or counts as the paper treats them: under Böhning's quadratic bound (1992), and by its Proposition 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from mmfa_core.arrays import Array, Floats
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.packed import pack, trace_products, unpack
from mmfa_core.modalities.categorical import Outcomes
from mmfa_core.storable import storable


@storable("multinomial")
@dataclass
class Multinomial:
    """x ~ Multinomial(softmax η), with the last category's η fixed at 0 and curvature A = (I - 11ᵀ/D) / 2.

    The loadings' covariance is I ⊗ own + 11ᵀ ⊗ shared, and is never formed.
    """

    loadings: Floats  # (D - 1, size): Φᵀ
    own: Floats  # (size, size): F⁻¹
    shared: Floats  # (size, size): Δ

    @classmethod
    def start(cls, categories: int, size: int) -> Self:
        return cls(np.zeros((categories - 1, size)), np.eye(size), np.zeros((size, size)))

    @property
    def _pivoted(self) -> Floats:
        return np.pad(self.loadings, ((0, 1), (0, 0)))

    def natural_parameter(self, latents: Latents) -> tuple[Floats, Floats]:
        """ψ, (rows, D), and the variance that the softmax is to allow for: none."""
        natural = latents.mean @ self._pivoted.T.astype(latents.mean.dtype)
        return natural, np.zeros_like(natural)

    def _curvature(self) -> Floats:
        """E[Φ A Φᵀ], packed."""
        free, total = len(self.loadings), self.loadings.sum(axis=0)
        form = free**2 * self.own + free * self.shared - np.outer(total, total)
        return pack(form / (2 * (free + 1)) + self.loadings.T @ self.loadings / 2)

    def _expand(self, data: Array, latents: Latents) -> tuple[Floats, Floats, Floats]:
        """The trials N, the paper's z̃ = z - N (p - Aψ), and each row's bound."""
        natural = self.natural_parameter(latents)[0]
        outcomes, probabilities = Outcomes(data, natural.shape[1], natural.dtype), softmax(natural, axis=1)
        log_partition = natural.max(axis=1) - np.log(probabilities.max(axis=1))
        curved = (natural - natural.mean(axis=1, keepdims=True)) / 2
        linear = outcomes.trials[:, None] * (curved - probabilities) + outcomes.counts
        spread = trace_products(latents.moments, self._curvature()[None])[:, 0] - np.vecdot(natural, curved)
        bound = outcomes.log_likelihoods(self._pivoted, latents, log_partition) - outcomes.trials * spread / 2
        return outcomes.trials, linear[:, :-1], bound

    def log_likelihoods(self, data: Array, latents: Latents) -> Floats:
        return self._expand(data, latents)[2]

    def add_evidence(self, data: Array, latents: Latents, evidence: Evidence) -> None:
        trials, linear, _ = self._expand(data, latents)
        evidence.precision[:] += np.outer(trials, self._curvature())
        evidence.shift[:] += linear @ self.loadings

    def statistics(self, data: Array, latents: Latents) -> Statistics:
        trials, linear, bound = self._expand(data, latents)
        sums = {"gram": trials @ latents.moments, "shift": linear.T @ latents.mean, "log_likelihood": bound.sum()}
        return {name: value.astype(np.float64) for name, value in sums.items()}

    def update(self, statistics: Statistics) -> None:
        gram, shift, free = unpack(statistics["gram"]), statistics["shift"], len(self.loadings)
        self.own = np.linalg.inv(gram / 2 + np.eye(len(gram)))
        self.shared = (np.linalg.inv(gram / (2 * (free + 1)) + np.eye(len(gram))) - self.own) / free
        self.loadings = shift @ self.own + shift.sum(axis=0) @ self.shared

    def divergence(self) -> float:
        free = len(self.loadings)
        log_determinant = (free - 1) * np.linalg.slogdet(self.own)[1]
        log_determinant += np.linalg.slogdet(self.own + free * self.shared)[1]
        spread = free * np.trace(self.own + self.shared) + np.sum(self.loadings**2)
        return float(spread - self.loadings.size - log_determinant) / 2

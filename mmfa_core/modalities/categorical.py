"""One label out of many, or counts of each, with the softmax's own curvature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike
from scipy.special import gammaln

from mmfa_core.arrays import Array, Floats
from mmfa_core.engine.constants import LONGEST_NEWTON_STEP, LONGEST_STEP_OF_LARGE_LOADING
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.packed import unpack
from mmfa_core.kernels.softmax import Expansion, expand_softmax
from mmfa_core.modalities.linear import LinearModality, predictor_norm
from mmfa_core.storable import storable

MISSING = -1


class Outcomes:
    """Labels (rows,) as codes, or counts (rows, categories), as one table of counts. That of labels is sparse."""

    def __init__(self, data: Array, categories: int, dtype: DTypeLike) -> None:
        self._is_labels = data.ndim == 1
        if self._is_labels:
            self.trials = (data != MISSING).astype(dtype)
            starts = np.arange(len(data) + 1, dtype=np.int32)
            self.counts = sp.csr_array((self.trials, np.maximum(data, 0), starts), (len(data), categories))
        else:
            self.counts = np.nan_to_num(data).astype(dtype, copy=False)
            self.trials = self.counts.sum(axis=1)

    def log_likelihoods(self, loadings: Floats, latents: Latents, log_partition: Floats) -> Floats:
        """(rows,), where η = z·loading."""
        found = np.vecdot(self.counts @ loadings.astype(self.trials.dtype), latents.mean) - self.trials * log_partition
        if not self._is_labels:
            found += gammaln(self.trials + 1) - gammaln(self.counts + 1).sum(axis=1)
        return np.asarray(found)


@storable("categorical")
@dataclass
class Categorical(LinearModality):
    """x ~ Multinomial(softmax η), with a loading for each category, under Jensen's bound.

    That is E[log Σ exp η] ≤ log Σ exp(m + v/2), which damped Newton steps climb.
    Böhning's fixed curvature is far above the true one when there are many categories, and then learns nothing.
    """

    longest_step = LONGEST_NEWTON_STEP

    def log_likelihoods(self, data: Array, latents: Latents) -> Floats:
        return self._bound(*self._expand(data, latents, by_row=False), latents)

    def add_evidence(self, data: Array, latents: Latents, evidence: Evidence) -> None:
        outcomes, expansion = self._expand(data, latents, by_row=True)
        evidence.precision[:] += expansion.evidence.precision
        evidence.shift[:] += expansion.evidence.shift + outcomes.counts @ self.loadings.astype(latents.mean.dtype)

    def statistics(self, data: Array, latents: Latents) -> Statistics:
        """Outlying rows are left out: they saturate the softmax, and so add gradient but no curvature."""
        data = data.copy()
        data[latents.outlying()] = MISSING if data.ndim == 1 else 0
        outcomes, expansion = self._expand(data, latents, by_row=False)
        return {
            "precision": expansion.evidence.precision.astype(np.float64),
            "shift": (expansion.evidence.shift + outcomes.counts.T @ latents.mean).astype(np.float64),
            "log_likelihood": self._bound(outcomes, expansion, latents).sum(dtype=np.float64),
        }

    def _expand(self, data: Array, latents: Latents, *, by_row: bool) -> tuple[Outcomes, Expansion]:
        outcomes = Outcomes(data, len(self.loadings), latents.mean.dtype)
        loadings = Latents(self.loadings, self.loading_moments())
        return outcomes, expand_softmax(latents, loadings, self._offsets, outcomes.trials, by_row=by_row)

    def _bound(self, outcomes: Outcomes, expansion: Expansion, latents: Latents) -> Floats:
        found = outcomes.log_likelihoods(self.loadings, latents, expansion.log_partition)
        return np.asarray(found + outcomes.counts @ self._offsets)

    @property
    def _offsets(self) -> Floats:
        return np.broadcast_to(self.offset, len(self.loadings))

    def _overshoot(self, step: Floats, precision: Floats) -> Floats:
        """A category's curvature ignores the rows where it is unlikely, so its step is also limited over all rows."""
        all_rows = precision.sum(axis=0)
        longest = np.maximum(
            self.longest_step - predictor_norm(self.loadings, all_rows) / 2, LONGEST_STEP_OF_LARGE_LOADING
        )
        return np.asarray(np.maximum(super()._overshoot(step, precision), predictor_norm(step, all_rows) / longest))

    def update(self, statistics: Statistics) -> None:
        """Also learns the loadings' prior precision, by MacKay's update, since a rare category has too few rows."""
        super().update(statistics)
        spread = np.einsum("ckk->c", self.covariance)
        pinned_down = np.sum(self.loadings.shape[1] - self.prior_precision * spread)
        self.prior_precision = float(np.clip((pinned_down + 1) / (np.sum(self.loadings**2) + 0.1), 0.1, 1e3))
        # Uncapped, a rare category's variance would dominate Σ exp(m + v/2) in one sweep, and vanish in the next.
        size = self.loadings.shape[1]
        self.covariance = np.linalg.inv(
            unpack(statistics["precision"]) + max(self.prior_precision, 2 * size) * np.eye(size)
        )

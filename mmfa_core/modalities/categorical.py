"""One label out of many, or counts of each, with the softmax's own curvature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from mmfa_core.arrays import Array, Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.engine.scores import Scores
from mmfa_core.modalities.scalar import Quadratic, ScalarModality
from mmfa_core.storable import storable

MISSING = -1


class Outcomes:
    """Labels (rows,) as codes, or counts (rows, categories), behind the same sums and without a one-hot table."""

    def __init__(self, data: Array) -> None:
        self.is_labels = data.ndim == 1
        self.data = data if self.is_labels else np.nan_to_num(data)
        self.trials = (data != MISSING).astype(np.float32) if self.is_labels else self.data.sum(axis=1)

    def add_to(self, table: Floats) -> None:
        if self.is_labels:
            table[np.arange(len(table)), self.data] += self.trials
        else:
            table += self.data

    def log_likelihood(self, natural: Floats, log_partition: Floats) -> Floats:
        """(rows,)."""
        if self.is_labels:
            return np.asarray(self.trials * (natural[np.arange(len(natural)), self.data] - log_partition))
        arrangements = gammaln(self.trials + 1) - gammaln(self.data + 1).sum(axis=1)
        return np.asarray(np.vecdot(self.data, natural) - self.trials * log_partition + arrangements)


def softmax_in_place(table: Floats) -> Floats:
    """Overwrite each row with its softmax, and return the rows' log-partitions."""
    highest = table.max(axis=1, keepdims=True)
    table -= highest
    np.exp(np.maximum(table, -60, out=table), out=table)  # subnormal numbers are slow
    total = table.sum(axis=1, keepdims=True)
    table /= total
    return np.asarray(highest + np.log(total))[:, 0]


@storable("categorical")
@dataclass
class Categorical(ScalarModality):
    """x ~ Multinomial(softmax η), with a loading for each category, under E[log Σ exp η] ≤ log Σ exp(m + v/2).

    Böhning's fixed curvature is far above the true one when there are many categories, and then learns nothing.
    """

    longest_step = 1.0

    def expand(self, values: Array, mean: Floats, variance: Floats) -> Quadratic:
        outcomes = Outcomes(values)
        expected = variance / 2
        expected += mean
        log_partition = softmax_in_place(expected)
        expected *= outcomes.trials[:, None]
        pull = mean - 1
        pull *= expected
        outcomes.add_to(pull)
        return Quadratic(expected, pull, outcomes.log_likelihood(mean, log_partition)[:, None])

    def quadratic(self, data: Array, scores: Scores) -> Quadratic:
        curvature, pull, log_likelihood = self.expand(data, *self.natural_parameter(scores))
        pull -= curvature * self.offset.astype(pull.dtype)
        return Quadratic(curvature, pull, log_likelihood)

    def update(self, statistics: Statistics) -> None:
        """Also learns how far the loadings spread, since a rare category has too few rows to tell."""
        super().update(statistics)
        spread = np.einsum("ckk->c", self.covariance)
        pinned_down = np.sum(self.loadings.shape[1] - self.prior_precision * spread)
        self.prior_precision = float(np.clip((pinned_down + 1) / (np.sum(self.loadings**2) + 0.1), 0.1, 1e3))

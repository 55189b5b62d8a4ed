"""Starting factors from truncated SVDs, with which ten sweeps do the work of a hundred."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import for_each_span, prefetched_map
from mmfa_core.kernels.sparse import SparsePattern
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import NOT_LIKED
from mmfa_core.recommender.constants import BIAS_RATINGS, START_SHRINKAGE
from mmfa_core.recommender.data.counts import FeedbackCounts

_POWER_ITERATIONS = 3
_SPARE_COLUMNS = 16
_VARIANCE = 0.05
_ROWS_A_TASK = 4096


def starting_latents(
    sample: Histories, counted: FeedbackCounts, shared: int, factors: int, seed: int
) -> tuple[Floats, Floats]:
    """Means and variances (catalogue, factors): who touches an item, then how it is rated, and last its bias."""
    rng, scale, users = np.random.default_rng(seed), counted.scale, sample.users
    items = np.arange(len(counted.counts), dtype=np.int32)
    links = SparsePattern(sample.starts, sample.items, items, np.arange(len(sample), dtype=np.int32))
    back, order = links.reversed()
    lengths = sample.lengths[users]

    touches = np.where(scale.kinds(sample.ratings) == NOT_LIKED, 0.6, 1) * lengths**-0.25
    columns = [singular_vectors(links, back, order, touches, shared, rng)]
    if factors > shared:
        bias = item_bias(counted)
        rated = ~np.isnan(sample.ratings)
        residual = (scale.standardise(sample.ratings) - bias[sample.items]) * rated
        residual -= (np.bincount(users, residual, len(sample)) / (sample.lengths + START_SHRINKAGE))[users] * rated
        residual *= ((lengths + START_SHRINKAGE) * (counted.counts[sample.items] + START_SHRINKAGE)) ** -0.25
        columns += [singular_vectors(links, back, order, residual, factors - shared - 1, rng), bias[:, None]]
    latents = np.hstack(columns)
    warm = latents[counted.counts > 0]
    means = (latents - warm.mean(axis=0)) / np.maximum(warm.std(axis=0), 1e-6)
    variances = np.full(means.shape, _VARIANCE, np.float32)
    if factors > shared:  # the bias of an item with few ratings is mostly unknown
        known = counted.rated / (counted.rated + BIAS_RATINGS)
        means[:, -1], variances[:, -1] = means[:, -1] * np.sqrt(known), np.maximum(1 - known, _VARIANCE)
    return means.astype(np.float32), variances


def item_bias(counted: FeedbackCounts) -> Floats:
    """(catalogue,): each item's mean standard rating, shrunk."""
    return np.asarray(_excess(counted) / (counted.rated + START_SHRINKAGE))


def bias_deviation(counted: FeedbackCounts) -> float:
    """How far items' true mean standard ratings differ, by the method of moments: two ratings of an item covary by it.

    EM moves this slowly where ratings are sparse, so its start must be right.
    """
    count, weights = counted.rated, (counted.rated + 5.0) ** -2
    covariance = weights @ (_excess(counted) ** 2 - count) / (weights @ (count * (count - 1.0)) + 1e-9)
    return float(np.sqrt(np.clip(covariance, 0.01, 0.5)))


def _excess(counted: FeedbackCounts) -> Floats:
    """(catalogue,): the sum of each item's standard ratings."""
    return np.asarray((counted.rating_sums - counted.scale.mean * counted.rated) / counted.scale.deviation)


def singular_vectors(
    links: SparsePattern, back: SparsePattern, order: Integers, values: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """(catalogue, count): the leading right singular vectors of the users × items matrix; zeros beyond its rank."""
    values = values.astype(np.float32)
    by_item = values[order]
    basis = rng.standard_normal((len(links.sources), count + _SPARE_COLUMNS), np.float32)
    for _ in range(_POWER_ITERATIONS + 1):
        by_user, image = np.zeros((len(links.targets), basis.shape[1]), np.float32), np.zeros_like(basis)
        links.add_sums(basis, by_user, values)
        back.add_sums(by_user, image, by_item)
        basis = _orthonormal(image)
    return basis[:, :count]


def _orthonormal(columns: Floats) -> Floats:
    """A float32 basis of their span, the strongest direction first; zeros beyond their rank."""

    def gram(first: int) -> Floats:
        block = columns[first : first + _ROWS_A_TASK].astype(np.float64)
        return block.T @ block

    def turn_rows(rows: slice) -> None:
        basis[rows] = columns[rows].astype(np.float64) @ turn

    strengths, axes = np.linalg.eigh(sum(prefetched_map(gram, range(0, len(columns), _ROWS_A_TASK))))
    strengths, axes, basis = strengths[::-1], axes[:, ::-1], np.empty_like(columns)
    is_real = strengths > max(1e-10 * strengths[0], 1e-20)
    turn = axes * is_real / np.sqrt(np.where(is_real, strengths, 1))
    for_each_span(turn_rows, len(columns), _ROWS_A_TASK)
    return basis

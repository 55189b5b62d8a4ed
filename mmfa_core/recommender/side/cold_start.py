"""Placing an item from its side information alone.

Inverting the side modalities' likelihood predicts ratings worse than a user's mean does, so the fitted scores are
regressed on the side information instead: linearly, and through a kernel on genres and date together.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Latents
from mmfa_core.engine.ridge import RidgeFit, fit_ridge
from mmfa_core.kernels.packed import add_outer, pack, unpack
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors.vectors import Placement
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.storable import storable

TOGETHER = "genres and date together"
_LANDMARKS = 400
_KERNEL_DECAY, _AGE_WEIGHT = 0.3, 2.2
_MOST_KERNEL_GENRES = 100
_COUNT_POWER = 0.85
_LEAST_PENALTY, _KERNEL_PENALTY = 15.0, 3.0
_ROUNDS = 4
_SIDE_COMPONENTS = 64
_ITEMS_A_CHUNK = 8192


@storable("kernel_basis")
@dataclass(frozen=True)
class KernelBasis:
    """Nyström features of a Gaussian kernel, so that the cost is linear in the catalogue."""

    projection: Floats  # (features, dimensions): from the linear features to where distance is measured
    landmarks: Floats  # (landmarks, dimensions)
    whitening: Floats  # (landmarks, kernel features)

    @classmethod
    def fit(cls, side: SideInformation, features: csr_array, counts: Integers) -> Self:
        projection = side.kernel_projection(_MOST_KERNEL_GENRES, _AGE_WEIGHT)
        points, kinds = np.unique((features @ projection).round(6), axis=0, return_inverse=True)
        # Evenly through the distinct points, by their items' weight: the same whatever the items are called.
        running = np.cumsum(np.bincount(kinds.ravel(), np.sqrt(counts)))
        picks = np.searchsorted(running, (np.arange(_LANDMARKS) + 0.5) / _LANDMARKS * running[-1])
        landmarks = points[np.unique(picks)]
        strengths, axes = np.linalg.eigh(_kernel(landmarks, landmarks))
        kept = strengths > 1e-4
        return cls(projection, landmarks, axes[:, kept] / np.sqrt(strengths[kept]))

    def features(self, linear: csr_array) -> Floats:
        return np.asarray(_kernel(linear @ self.projection, self.landmarks) @ self.whitening)


@storable("cold_regression")
@dataclass(frozen=True)
class ColdRegression:
    side: SideInformation
    basis: KernelBasis
    for_ratings: Floats  # (linear and kernel features, size): fitted with weight on the much-rated items
    for_interest: Floats  # (linear and kernel features, shared size): fitted with equal weights
    covariance: Floats  # (packed size,): of what the side information leaves open
    for_components: Floats  # (linear and kernel features, traits): the kernel's principal axes over the ratings

    @classmethod
    def fit(cls, side: SideInformation, features: csr_array, latents: Latents, counts: Integers, shared: int) -> Self:
        basis = KernelBasis.fit(side, features, counts)
        groups = np.append(side.groups, np.full(basis.whitening.shape[1], side.groups.max() + 1))
        weights = counts**_COUNT_POWER
        ratings = _regress(basis, features, groups, latents, weights / weights.mean(), {})
        # The evidence asks for more shrinkage than ranking does, since it gives the faint factors an equal say.
        fixed = {group: _LEAST_PENALTY for group, column in enumerate(side.columns, 1) if not column.is_attribute}
        interest = _regress(
            basis, features, groups, latents, np.ones(len(counts)), fixed | {groups[-1]: _KERNEL_PENALTY}
        )
        constant = np.eye(len(groups), 1)
        for_interest = np.hstack([constant, interest.weights[:, : shared - 1]])
        covariance = pack(np.pad(ratings.residual, (1, 0))).astype(np.float32)
        for_components = _principal_axes(basis, features, counts / counts.sum())
        return cls(side, basis, np.hstack([constant, ratings.weights]), for_interest, covariance, for_components)

    def place(self, items: Sequence[ItemFacts]) -> Placement:
        means, interest_factors, side_components = self.apply(
            self.side.features(items), self.for_ratings, self.for_interest, self.for_components
        )
        moments = np.tile(self.covariance, (len(items), 1))
        add_outer(moments, means)
        return Placement(means, moments, interest_factors, side_components)

    def apply(self, linear: csr_array, *weights: Floats) -> list[Floats]:
        """The linear and kernel features times each table of weights."""
        joined, width = np.hstack(weights), linear.shape[1]
        product = linear @ joined[:width]
        for rows in _chunks(len(product)):
            product[rows] += self.basis.features(linear[rows]) @ joined[width:]
        cuts = np.cumsum([table.shape[1] for table in weights[:-1]], dtype=int)
        return [part.astype(np.float32) for part in np.split(product, cuts, axis=1)]

    def parts(self, item: ItemFacts) -> Iterator[tuple[str, Floats, Floats]]:
        """Named terms of the item's (means, appeal). With row 0 of the weights, they add up to what `place` gives."""
        linear = self.side.features([item])
        features = np.append(linear.toarray(), self.basis.features(linear))
        together = [(TOGETHER, np.arange(linear.shape[1], len(features)))]
        for name, places in self.side.terms(item, linear) + together:
            yield name, features[places] @ self.for_ratings[places], features[places] @ self.for_interest[places]


def _kernel(left: Floats, right: Floats) -> Floats:
    distances = np.sum(left**2, axis=1)[:, None] + np.sum(right**2, axis=1) - 2 * left @ right.T
    return np.asarray(np.exp(-_KERNEL_DECAY * distances))


def _chunks(length: int) -> Iterator[slice]:
    return (slice(first, min(first + _ITEMS_A_CHUNK, length)) for first in range(0, length, _ITEMS_A_CHUNK))


def _principal_axes(basis: KernelBasis, linear: csr_array, shares: Floats) -> Floats:
    mean, moments = np.zeros(basis.whitening.shape[1]), 0.0
    for rows in _chunks(len(shares)):
        smooth = basis.features(linear[rows])
        mean, moments = mean + shares[rows] @ smooth, moments + (smooth.T * shares[rows]) @ smooth
    axes = np.linalg.eigh(moments - np.outer(mean, mean))[1][:, -_SIDE_COMPONENTS:]
    return np.vstack([-mean @ axes, np.zeros((linear.shape[1] - 1, axes.shape[1])), axes])


def _regress(
    basis: KernelBasis, linear: csr_array, groups: Integers, latents: Latents, weights: Floats, fixed: dict[int, float]
) -> RidgeFit:
    """Each group earns its penalty, but for the `fixed` ones."""
    width, targets = linear.shape[1], latents.mean[:, 1:]
    gram, cross = np.zeros((len(groups), len(groups))), np.zeros((len(groups), targets.shape[1]))
    weighted = csr_array(linear * weights[:, None])
    gram[:width, :width], cross[:width] = (weighted.T @ linear).toarray(), weighted.T @ targets
    for rows in _chunks(len(weights)):
        smooth = basis.features(linear[rows])
        gram[:width, width:] += weighted[rows].T @ smooth
        gram[width:, width:] += (smooth.T * weights[rows]) @ smooth
        cross[width:] += (smooth.T * weights[rows]) @ targets[rows]
    gram[width:, :width] = gram[:width, width:].T
    squares = unpack((weights.astype(np.float32) @ latents.moments).astype(np.float64))[1:, 1:]
    penalties = np.append(1e-3, np.full(groups.max(), 10.0))
    for _ in range(_ROUNDS):
        penalties[list(fixed)] = list(fixed.values())
        fit = fit_ridge(gram, cross, squares, groups, penalties, _LEAST_PENALTY)
        penalties = fit.penalties
    return fit

"""Item cold start: placing an item from its side information alone.

Inverting the side modalities' likelihood predicts ratings worse than a user's mean does, so the fitted factors are
regressed on the side information instead: linearly, and through a kernel on genres and date together.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.engine.latents import Latents
from mmfa_core.engine.ridge import RidgeFit, fit_ridge
from mmfa_core.kernels.packed import add_outer, pack, unpack
from mmfa_core.recommender.constants import (
    COLD_COUNT_POWER,
    COLD_KERNEL_PENALTY,
    COLD_LEAST_PENALTY,
    KERNEL_AGE_WEIGHT,
    KERNEL_DECAY,
    KERNEL_LANDMARKS,
    MOST_KERNEL_GENRES,
    SIDE_COMPONENTS,
)
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors.vectors import Placement
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.storable import storable

TOGETHER = "genres and date together"
_ROUNDS = 4


@storable("kernel_basis")
@dataclass(frozen=True)
class KernelBasis:
    """Nyström features of a Gaussian kernel, so that the cost is linear in the catalogue."""

    projection: Floats  # (features, dimensions): from the linear features to where distance is measured
    landmarks: Floats  # (landmarks, dimensions)
    whitening: Floats  # (landmarks, kernel features)

    @classmethod
    def fit(cls, side: SideInformation, features: csr_array, counts: Integers) -> Self:
        projection = side.kernel_projection(MOST_KERNEL_GENRES, KERNEL_AGE_WEIGHT)
        points, kinds = _distinct(features @ projection)
        # Evenly through the distinct points, by their items' weight: the same whatever the items are called.
        running = np.cumsum(np.bincount(kinds, np.sqrt(counts)))
        picks = np.searchsorted(running, (np.arange(KERNEL_LANDMARKS) + 0.5) / KERNEL_LANDMARKS * running[-1])
        landmarks = points[np.unique(picks)]
        strengths, axes = np.linalg.eigh(_kernel(landmarks, landmarks))
        kept = strengths > 1e-4
        return cls(projection, landmarks, axes[:, kept] / np.sqrt(strengths[kept]))

    def distinct_features(self, linear: csr_array) -> tuple[Floats, Integers]:
        """The features of each distinct combination of genres and date, and which of those each item has."""
        points, kinds = _distinct(linear @ self.projection)
        return _kernel(points, self.landmarks) @ self.whitening, kinds


@storable("cold_regression")
@dataclass(frozen=True)
class ColdRegression:
    side: SideInformation
    basis: KernelBasis
    for_ratings: Floats  # (linear and kernel features, size): fitted with weight on the much-rated items
    for_interest: Floats  # (linear and kernel features, shared size): fitted with equal weights
    covariance: Floats  # (packed size,): of what the side information leaves open
    for_components: Floats  # (linear and kernel features, components): the kernel's principal axes over the ratings

    @classmethod
    def fit(
        cls, side: SideInformation, features: csr_array, latents: Latents, counts: Integers, is_used: Mask, shared: int
    ) -> tuple[Self, Floats]:
        """From the items that are used. With it come weights for all factors, fitted as `for_interest` is."""
        design = _Design.of(side, features, counts)._replace(is_used=is_used.astype(float))
        ratings = design.regress(latents, is_used * counts**COLD_COUNT_POWER, {})
        constant = np.eye(len(design.groups), 1)
        for_ratings, evenly = (
            np.hstack([constant, rest]) for rest in (ratings.weights, design.regress_interest(latents))
        )
        covariance = pack(np.pad(ratings.residual, (1, 0))).astype(np.float32)
        for_components = _principal_axes(design, counts / counts.sum())
        return cls(side, design.basis, for_ratings, evenly[:, :shared], covariance, for_components), evenly

    @classmethod
    def fit_interest(cls, side: SideInformation, features: csr_array, factors: Floats, counts: Integers) -> Self:
        """The same for point estimates, where there are no ratings."""
        design, spread = _Design.of(side, features, counts), factors.std() + 1e-12
        for_interest = spread * design.regress_interest(
            Latents(np.pad(factors / spread, ((0, 0), (1, 0))), factors[:, :0])
        )
        constant = np.eye(len(design.groups), 1)
        return cls(side, design.basis, constant, for_interest, np.zeros(1, np.float32), constant[:, :0])

    def place(self, items: Sequence[ItemFacts]) -> Placement:
        return self.place_features(self.side.features(items))

    def place_features(self, features: csr_array) -> Placement:
        means, interest_factors, side_components = self.apply(
            features, self.for_ratings, self.for_interest, self.for_components
        )
        moments = np.tile(self.covariance, (len(means), 1))
        add_outer(moments, means)
        return Placement(means, moments, interest_factors, side_components)

    def apply(self, linear: csr_array, *weights: Floats) -> list[Floats]:
        """The linear and kernel features times each table of weights."""
        joined, width = np.hstack(weights), linear.shape[1]
        smooth, kinds = self.basis.distinct_features(linear)
        product = linear.astype(np.float32) @ joined[:width].astype(np.float32)
        product += (smooth @ joined[width:]).astype(np.float32)[kinds]
        cuts = np.cumsum([table.shape[1] for table in weights[:-1]], dtype=int)
        return [part.astype(np.float32) for part in np.split(product, cuts, axis=1)]

    def parts(self, item: ItemFacts) -> Iterator[tuple[str, Floats, Floats]]:
        """Named terms of the means and interest factors. With row 0 of the weights, they add up to `place`'s."""
        linear = self.side.features([item])
        features = np.append(linear.toarray(), self.basis.distinct_features(linear)[0])
        together = [(TOGETHER, np.arange(linear.shape[1], len(features)))]
        for name, places in self.side.terms(item, linear) + together:
            yield name, features[places] @ self.for_ratings[places], features[places] @ self.for_interest[places]


def _kernel(left: Floats, right: Floats) -> Floats:
    distances = np.sum(left**2, axis=1)[:, None] + np.sum(right**2, axis=1) - 2 * left @ right.T
    return np.asarray(np.exp(-KERNEL_DECAY * distances))


def _distinct(points: Floats) -> tuple[Floats, Integers]:
    """`np.unique` of the rows, with the inverse. Sorting one number for each row first is far quicker."""
    keys = (points.round(6) @ np.sqrt(np.arange(points.shape[1]) + np.pi)).round(9)
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    order = np.lexsort(points[firsts].round(6).T[::-1])
    return points[firsts[order]], np.argsort(order)[kinds]


class _Design(NamedTuple):
    """The features of the items that the regressions are fitted to."""

    side: SideInformation
    basis: KernelBasis
    linear: csr_array
    smooth: Floats  # (distinct combinations, kernel features)
    kinds: Integers
    groups: Integers
    is_used: Floats

    @classmethod
    def of(cls, side: SideInformation, features: csr_array, counts: Integers) -> Self:
        basis = KernelBasis.fit(side, features, counts)
        groups = np.append(side.groups, np.full(basis.whitening.shape[1], side.groups.max() + 1))
        return cls(side, basis, features, *basis.distinct_features(features), groups, (counts > 0).astype(float))

    def regress_interest(self, latents: Latents) -> Floats:
        # The evidence asks for more shrinkage than ranking does, since it gives the faint factors an equal say.
        fixed = {
            group: COLD_LEAST_PENALTY for group, column in enumerate(self.side.columns, 1) if not column.is_attribute
        }
        return self.regress(latents, self.is_used, fixed | {self.groups[-1]: COLD_KERNEL_PENALTY}).weights

    def regress(self, latents: Latents, weights: Floats, fixed: dict[int, float]) -> RidgeFit:
        """Each group earns its penalty, but for the `fixed` ones."""
        weights, targets, smooth = weights * self.is_used.sum() / weights.sum(), latents.mean[:, 1:], self.smooth
        weighted = csr_array(self.linear * weights[:, None]).T
        by_kind = csr_array((weights, (self.kinds, np.arange(len(weights)))), (len(smooth), len(weights)))
        mixed = (by_kind @ self.linear).T @ smooth
        gram = np.block([[(weighted @ self.linear).toarray(), mixed], [mixed.T, (smooth.T * by_kind.sum(1)) @ smooth]])
        cross = np.vstack([weighted @ targets, smooth.T @ (by_kind @ targets)])
        if latents.moments.size:
            squares = unpack((weights.astype(np.float32) @ latents.moments).astype(np.float64))[1:, 1:]
        else:
            squares = (targets.T * weights) @ targets
        penalties = np.append(1e-3, np.full(self.groups.max(), 10.0))
        for _ in range(_ROUNDS if len(fixed) < self.groups.max() else 1):
            penalties[list(fixed)] = list(fixed.values())
            fit = fit_ridge(gram, cross, squares, self.groups, penalties, COLD_LEAST_PENALTY)
            penalties = fit.penalties
        return fit


def _principal_axes(design: _Design, shares: Floats) -> Floats:
    shares = np.bincount(design.kinds, shares)
    mean = shares @ design.smooth
    axes = np.linalg.eigh((design.smooth.T * shares) @ design.smooth - np.outer(mean, mean))[1][:, -SIDE_COMPONENTS:]
    return np.vstack([-mean @ axes, np.zeros((design.linear.shape[1] - 1, axes.shape[1])), axes])

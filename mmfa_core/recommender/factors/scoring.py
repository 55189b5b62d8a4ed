"""The compiled arithmetic of matching one user with items."""

from __future__ import annotations

import heapq
import math

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel

CLOSENESS_DAMPING = 0.1
COMPONENT_RIDGE = 15.0
_FAINT_INTEREST = 0.002
_SOFT_EDGE = 0.03  # of the scale's length


@kernel
def list_score(interest: float, margin: float, like_power: float) -> float:
    """Interest in watching, times a power of the chance of liking. `margin` is the rating above the mean, in sds."""
    return _watching(interest) * float((0.5 * math.erfc(-margin / math.sqrt(2))) ** like_power)


@kernel
def list_scores(interest: Floats, margin: Floats, like_power: float) -> Floats:
    return np.array([list_score(interest[n], margin[n], like_power) for n in range(len(interest))], np.float64)


@kernel
def _watching(interest: float) -> float:
    """`max(interest, 0)`, smoothed so that the order stays defined, and personal, far down the list."""
    root = math.sqrt(interest * interest + 4 * _FAINT_INTEREST**2)
    return (interest + root) / 2 if interest > 0 else 2 * _FAINT_INTEREST**2 / (root - interest)


@kernel
def _dot(table: Floats, row: int, vector: Floats) -> float:
    total = np.float32(0)
    for k in range(len(vector)):
        total += table[row, k] * vector[k]
    return float(total)


@kernel
def residuals(items: Integers, ratings: Floats, mean: float, deviation: float, means: Floats, taste: Floats) -> Floats:
    """What the factors leave of each standard rating; NaN for a plain interaction."""
    left = np.empty(len(items), np.float32)
    for entry, item in enumerate(items):
        left[entry] = (ratings[entry] - mean) / deviation - _dot(means, item, taste)
    return left


@kernel
def propagate(
    links: tuple[Integers, Integers, Floats, Floats],
    items: Integers,
    strengths: Floats,
    residuals: Floats,
    popularity: Floats,
    popularity_weight: float,
) -> Floats:
    """See `FactorProfile.nearby`."""
    starts, targets, weights, closeness = links
    nearby = np.zeros((len(popularity), 3), np.float32)
    for row in range(len(popularity)):
        nearby[row, 0] = np.float32(popularity_weight) * popularity[row]
    for entry, item in enumerate(items):
        if item >= len(starts) - 1:
            continue
        is_rated = not np.isnan(residuals[entry])
        residual = np.float32(residuals[entry] if is_rated else 0)
        for link in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
            target, near = np.uint32(targets[link]), closeness[link] * np.float32(is_rated)
            nearby[target, 0] += weights[link] * strengths[entry]
            nearby[target, 1] += near * residual
            nearby[target, 2] += near
    return nearby


@kernel
def residual_weights(items: Integers, residuals: Floats, side_components: Floats) -> Floats:
    """A ridge regression on each trait alone, which is enough since they are uncorrelated over all ratings."""
    pull, weight = (
        np.zeros(side_components.shape[1], np.float32),
        np.full(side_components.shape[1], COMPONENT_RIDGE, np.float32),
    )
    for entry, item in enumerate(items):
        if not np.isnan(residuals[entry]):
            own, residual = side_components[item], residuals[entry]
            for k in range(len(own)):
                pull[k] += own[k] * residual
                weight[k] += own[k] * own[k]
    return pull / weight


@kernel
def _rating(items: tuple[Floats, Floats], user: tuple[Floats, Floats, Floats], row: int) -> float:
    """Standard: by the factors, and by the residuals on items with its traits and on its neighbours."""
    (means, side_components), (taste, residual_weights, nearby) = items, user
    return (
        _dot(means, row, taste)
        + _dot(side_components, row, residual_weights)
        + float(nearby[row, 1] / (nearby[row, 2] + CLOSENESS_DAMPING))
    )


@kernel
def rating_moments(
    items: tuple[Floats, Floats],
    user: tuple[Floats, Floats, Floats],
    moments: Floats,
    covariance: Floats,
    rows: Integers,
) -> tuple[Floats, Floats]:
    """The standard ratings' means, and their variances without the noise: tr(E[z zᵀ] E[u uᵀ]) - (z·u)²."""
    taste = user[0]
    form, place = np.empty(len(covariance), np.float32), 0
    for i in range(len(taste)):
        for j in range(i + 1):
            form[place] = (covariance[place] + taste[i] * taste[j]) * (1 if i == j else 2)
            place += 1
    mean, variance = np.empty(len(rows)), np.empty(len(rows))
    for n, row in enumerate(rows):
        mean[n] = _rating(items, user, row)
        variance[n] = max(_dot(moments, row, form) - _dot(items[0], row, taste) ** 2, 0)
    return mean, variance


@kernel
def held_within(ratings: Floats, lowest: float, highest: float) -> Floats:
    """Clipped to the scale, but softly, so that the best ratings keep their order."""
    edge, held = _SOFT_EDGE * (highest - lowest), np.full(len(ratings), lowest)
    if edge > 0:
        for n, rating in enumerate(ratings):
            rise = np.logaddexp(0, (rating - lowest) / edge) - np.logaddexp(0, (rating - highest) / edge)
            held[n] = min(max(lowest + edge * rise, lowest), highest)
    return held


@kernel
def best_items(
    items: tuple[Floats, ...],
    whitening: Floats,
    user: tuple[Floats, ...],
    noise: float,
    like_power: float,
    eligible: Mask,
    count: int,
) -> tuple[Integers, Floats]:
    """The rows and scores of the best `count`, exactly, with ties to the lower row."""
    (
        (interest_factors, means, side_components, rating_variance, norm_bound),
        (interest, taste, residual_weights, nearby),
    ) = items, user
    length = 1.001 * math.sqrt(np.sum(np.sum(whitening * interest, axis=1) ** 2))  # with room for rounding
    best = [(0.0, 0) for _ in range(0)]
    bar = -np.inf if count else np.inf
    for row in range(len(eligible)):
        boost = nearby[row, 0]
        if max(length * norm_bound[row] + boost, 0) + _FAINT_INTEREST < bar or not eligible[row]:  # by Cauchy–Schwarz
            continue
        drawn = _dot(interest_factors, row, interest) + boost
        if max(drawn, 0) + _FAINT_INTEREST < bar:  # the chance of liking can only lower the score
            continue
        margin = _rating((means, side_components), (taste, residual_weights, nearby), row) / math.sqrt(
            noise + rating_variance[row]
        )
        entry = (list_score(drawn, margin, like_power), -row)
        if len(best) < count:
            heapq.heappush(best, entry)
        elif entry > best[0]:
            heapq.heapreplace(best, entry)
        if len(best) == count:
            bar = best[0][0]
    rows, scores = np.empty(len(best), np.int64), np.empty(len(best))
    for place in range(len(best) - 1, -1, -1):
        scores[place], negative_row = heapq.heappop(best)
        rows[place] = -negative_row
    return rows, scores

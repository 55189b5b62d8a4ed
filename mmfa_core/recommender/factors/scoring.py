"""The compiled arithmetic of matching users with items."""

from __future__ import annotations

import math

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.dense import row_dot
from mmfa_core.kernels.lanes import add, filled, load, multiply, store
from mmfa_core.kernels.prefetch import prefetch_links, prefetch_row
from mmfa_core.kernels.select import slot_of, take_slots
from mmfa_core.recommender.constants import CLOSENESS_DAMPING, COMPONENT_RIDGE, MOST_NEIGHBOURS, POPULAR_HISTORY

# The columns of `match`: interest by the factors and by the neighbours, their sum times a power of the chance of
# liking, and the standard rating.
COMBINED, INTEREST, NEARBY, RATING = range(4)
_FAINT_INTEREST = 0.002
_SOFT_EDGE = 0.03  # of the scale's length


@kernel
def list_score(interest: float, margin: float, like_power: float) -> float:
    """Interest in watching, times a power of the chance of liking. `margin` is the rating above the mean, in sds."""
    return _watching(interest) * _liking(margin, like_power)


@kernel
def _liking(margin: float, power: float) -> float:
    chance = 0.5 * math.erfc(-margin / math.sqrt(2))
    return math.sqrt(chance) if power == 0.5 else float(chance**power)


@kernel
def list_scores(interest: Floats, margin: Floats, like_power: float) -> Floats:
    return np.array([list_score(interest[n], margin[n], like_power) for n in range(len(interest))], np.float64)


@kernel
def _watching(interest: float) -> float:
    """`max(interest, 0)`, smoothed so that the order stays defined, and personal, far down the list."""
    root = math.sqrt(interest * interest + 4 * _FAINT_INTEREST**2)
    return (interest + root) / 2 if interest > 0 else 2 * _FAINT_INTEREST**2 / (root - interest)


@kernel
def popularity_share(history_length: int) -> float:
    return POPULAR_HISTORY / (POPULAR_HISTORY + history_length)


@kernel
def match(
    tables: tuple[Floats, Floats, Floats],
    figures: tuple[Floats, Floats],
    links: tuple[Integers, Integers, Floats, Floats],
    histories: tuple[Integers, Integers, Floats, Floats],
    vectors: Floats,
    settings: tuple[float, float, float, float],
    popularity_weight: float,
    starts: Integers,
    rows: Integers,
    slots: Integers,
    into: Floats,
    column: int,
) -> None:
    """For each candidate: `COMBINED`, `INTEREST`, `NEARBY` and `RATING`. `slots` are borrowed zeros.

    The rating is by the factors, and by the user's residuals on the item's neighbours and on similar genres and dates.
    """
    (interest_factors, means, side_components), (rating_variance, popularity) = tables, figures
    history_starts, items, interests, ratings = histories
    (mean, deviation, neighbour_weight, like_power), shared, size = settings, interest_factors.shape[1], means.shape[1]
    for user in range(len(vectors)):
        noise, interest = vectors[user, 0], vectors[user, 1 : 1 + shared]
        taste, own = (
            vectors[user, 1 + shared : 1 + shared + size],
            slice(history_starts[user], history_starts[user + 1]),
        )
        left = residuals(items[own], ratings[own], mean, deviation, means, taste)
        by_component, asked = residual_weights(items[own], left, side_components), rows[starts[user] : starts[user + 1]]
        nearby = _propagate(links, items[own], interests[own], left, asked, slots)
        popular = popularity_weight * popularity_share(len(left))
        for n, row in enumerate(asked):
            prefetch_row(interest_factors, asked, n)
            prefetch_row(means, asked, n)
            prefetch_row(side_components, asked, n)
            slot, place = slots[row], starts[user] + n
            by_factors, by_links = row_dot(interest_factors, row, interest), neighbour_weight * nearby[slot, 0]
            rating, liking = np.float32(0), 1.0
            if size > 1:
                rating = row_dot(means, row, taste) + row_dot(side_components, row, by_component)
                rating += nearby[slot, 1] / (nearby[slot, 2] + np.float32(CLOSENESS_DAMPING))
                liking = _liking(rating / math.sqrt(noise + rating_variance[row]), like_power)
            by_links += popular * popularity[row]
            into[place, column + COMBINED] = (by_factors + by_links) * liking
            into[place, column + INTEREST], into[place, column + NEARBY] = by_factors, by_links
            into[place, column + RATING] = rating
        for row in asked:
            slots[row] = 0


@kernel
def residuals(items: Integers, ratings: Floats, mean: float, deviation: float, means: Floats, taste: Floats) -> Floats:
    """What the factors leave of each standard rating; NaN for a plain interaction."""
    left = np.empty(len(items), np.float32)
    for entry, item in enumerate(items):
        prefetch_row(means, items, entry)
        left[entry] = (ratings[entry] - mean) / deviation - row_dot(means, item, taste)
    return left


@kernel
def _propagate(
    links: tuple[Integers, Integers, Floats, Floats],
    items: Integers,
    interests: Floats,
    residuals: Floats,
    asked: Integers,
    slots: Integers,
) -> Floats:
    """By slot, sums over the history's neighbours: interest, closeness × residual, and closeness."""
    (starts, targets, weights, closeness), nearby = links, take_slots(asked, slots)
    factors = np.zeros((2, 4), np.float32)  # of a link's weight, and of its closeness
    for entry, item in enumerate(items):
        if item >= len(starts) - 1:
            continue
        prefetch_links(starts, targets, items, entry, MOST_NEIGHBOURS)
        prefetch_links(starts, weights, items, entry, MOST_NEIGHBOURS)
        prefetch_links(starts, closeness, items, entry, MOST_NEIGHBOURS)
        is_rated = not np.isnan(residuals[entry])
        factors[0, 0], factors[1, 1], factors[1, 2] = interests[entry], residuals[entry] if is_rated else 0, is_rated
        by_weight, by_closeness = load(factors, 0, 4), load(factors, 4, 4)
        for link in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
            at = slot_of(slots, targets, link) * 4
            sums = add(load(nearby, at, 4), multiply(by_weight, filled(by_weight, weights[link])))
            store(nearby, at, add(sums, multiply(by_closeness, filled(by_weight, closeness[link]))))
    return nearby


@kernel
def residual_weights(items: Integers, residuals: Floats, side_components: Floats) -> Floats:
    """A ridge regression on each component alone, which is enough since they are uncorrelated over all ratings."""
    size = side_components.shape[1]
    cross, weight = np.zeros(size, np.float32), np.full(size, COMPONENT_RIDGE, np.float32)
    for entry, item in enumerate(items):
        prefetch_row(side_components, items, entry)
        residual = residuals[entry]
        if not np.isnan(residual):
            for k in range(size):
                cross[k] += side_components[item, k] * residual
                weight[k] += side_components[item, k] * side_components[item, k]
    return cross / weight


@kernel
def rate(
    means: Floats,
    moments: Floats,
    vectors: Floats,
    starts: Integers,
    rows: Integers,
    standard: Floats,
    scale: tuple[float, float, float, float],
) -> tuple[Floats, Floats]:
    """Ratings on the users' scale, and their sds. The variance is the noise plus tr(E[z zᵀ] E[u uᵀ]) - (z·u)²."""
    (mean, deviation, lowest, highest), size, packed = scale, means.shape[1], moments.shape[1]
    ratings, sds, form = np.empty(len(rows)), np.empty(len(rows)), np.empty(packed, np.float32)
    for user in range(len(vectors)):
        taste, covariance, place = vectors[user, -packed - size : -packed], vectors[user, -packed:], 0
        for i in range(size):
            for j in range(i + 1):
                form[place + j] = 2 * (covariance[place + j] + taste[i] * taste[j])
            form[place + i] /= 2
            place += i + 1
        for n in range(starts[user], starts[user + 1]):
            variance = max(row_dot(moments, rows[n], form) - np.float64(row_dot(means, rows[n], taste)) ** 2, 0)
            ratings[n] = _held_within(mean + deviation * standard[n], lowest, highest)
            sds[n] = deviation * math.sqrt(variance + vectors[user, 0])
    return ratings, sds


@kernel
def _held_within(rating: float, lowest: float, highest: float) -> float:
    """Clipped to the scale, but softly, so that the best ratings keep their order."""
    edge = _SOFT_EDGE * (highest - lowest)
    if not edge > 0:
        return lowest
    rise = np.logaddexp(0, (rating - lowest) / edge) - np.logaddexp(0, (rating - highest) / edge)
    return float(min(max(lowest + edge * rise, lowest), highest))

"""Top-N lists. A page is always a slice of one long list that depends on neither `n` nor `offset`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.packed import unpack
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.model import FactorModel, FactorProfile
from mmfa_core.recommender.factors.similarity import similarities
from mmfa_core.recommender.model import FittedModel, Profile

DIVERSITY_POOL = 200


class ListOptions(NamedTuple):
    n: int = 10
    offset: int = 0
    cold_slots: int = 0  # the first places go to the best cold items
    diversity: float = 0.0
    explore: float = 0.0
    seed: int | None = None
    repeats: bool = False  # what the user has had may be offered again, unless they disliked it


class Ranked(NamedTuple):
    rows: Integers
    scores: Floats
    ratings: Floats
    sds: Floats


def rank(model: FittedModel, profile: Profile, eligible: Mask, options: ListOptions) -> Ranked:
    """One user's list, from among the `eligible` items."""
    return _rank(model.factors, profile.factors, eligible, options)


def rank_many(model: FittedModel, events: Events, eligible: Mask, options: ListOptions) -> tuple[Integers, Ranked]:
    """What `rank` gives for each user of `events`, one list after another, and the length of each."""
    lists = [rank(model, profile, eligible, options) for _, profile in model.profiles(events, np.arange(len(events)))]
    empty = Ranked(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))
    lengths = np.array([len(ranked.rows) for ranked in lists], np.int64)
    return lengths, Ranked(*map(np.concatenate, zip(empty, *lists, strict=True)))


def _rank(model: FactorModel, profile: FactorProfile, eligible: Mask, options: ListOptions) -> Ranked:
    eligible = eligible.copy()
    if not options.repeats:
        eligible[profile.history.items] = False
    end = min(options.offset + options.n, len(eligible))
    ranker = _thompson_sample(model, profile, options.explore, options.seed) if options.explore else profile
    if options.cold_slots:
        first = best_items(model, ranker, eligible & model.items.cold, min(options.cold_slots, end))
        eligible[first[0]] = False
    rows, scores = best_items(model, ranker, eligible, max(end, DIVERSITY_POOL) if options.diversity else end)
    if options.diversity:
        order = rerank_mmr(model, rows[:DIVERSITY_POOL], scores[:DIVERSITY_POOL], options.diversity, end)
        rows[: len(order)], scores[: len(order)] = rows[order], scores[order]
    if options.cold_slots:
        rows, scores = np.append(first[0], rows), np.append(first[1], scores)
    page = slice(options.offset, end)
    return Ranked(rows[page], scores[page], *model.rate(profile, rows[page]))


def best_items(model: FactorModel, profile: FactorProfile, eligible: Mask, count: int) -> tuple[Integers, Floats]:
    items, vectors, weights = model.items, profile.vectors, model.settings.weights
    return scoring.best_items(
        (items.interest_factors, items.means, items.side_components, items.rating_variance, items.norm_bound),
        model.population.interest_whitening,
        (vectors.interest, vectors.taste, profile.residual_weights, profile.nearby),
        float(vectors.noise),
        float(weights.like_power),
        eligible,
        count,
    )


def _thompson_sample(model: FactorModel, profile: FactorProfile, share: float, seed: int | None) -> FactorProfile:
    """The user moved `share` of the way to a draw from their posterior."""
    rng, vectors = np.random.default_rng(seed), profile.vectors

    def draw(mean: Floats, covariance: Floats) -> Floats:
        # The symmetric root, since it alone is steady under rounding.
        variances, axes = np.linalg.eigh(unpack(covariance).astype(np.float64))
        step = axes @ (np.sqrt(np.maximum(variances, 0)) * (rng.standard_normal(len(mean)) @ axes))
        return np.asarray(mean + share * step, np.float32)

    interest = draw(vectors.interest, model.posteriors(profile.history).interest_covariance[0])
    return profile._replace(
        vectors=vectors._replace(interest=interest, taste=draw(vectors.taste, vectors.taste_covariance))
    )


def rerank_mmr(model: FactorModel, rows: Integers, scores: Floats, diversity: float, count: int) -> Integers:
    """Maximal marginal relevance: each pick trades its score against its likeness to the nearest earlier pick."""
    if not len(rows):
        return rows
    likeness = similarities(model, rows, rows)
    worth = (1 - diversity) * (scores - scores[-1]) / (scores[0] - scores[-1] + 1e-300)
    order, nearest = [0], likeness[0]
    while len(order) < min(count, len(rows)):
        worth[order[-1]] = -np.inf
        order.append(int(np.argmax(worth - diversity * nearest)))
        nearest = np.maximum(nearest, likeness[order[-1]])
    return np.array(order)

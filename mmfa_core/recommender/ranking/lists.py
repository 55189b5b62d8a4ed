"""Top-N lists. A page is always a slice of one long list that depends on neither `n` nor `offset`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.kernels.packed import unpack
from mmfa_core.ragged import starts_of
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.factors.model import Candidates, FactorModel
from mmfa_core.recommender.factors.scoring import RATING
from mmfa_core.recommender.factors.similarity import similarities
from mmfa_core.recommender.factors.vectors import UserVectors
from mmfa_core.recommender.model import FittedModel, Profile
from mmfa_core.recommender.ranking.order import Top, best_items

_USERS_A_BATCH = 128
DIVERSITY_POOL = 200


class ListOptions(NamedTuple):
    n: int = 10
    offset: int = 0
    cold_slots: int = 0  # the first places go to the best cold items
    diversity: float = 0.0
    explore: float = 0.0
    seed: int | None = None
    repeats: bool = False  # what the user has had may be offered again, unless they disliked it

    @property
    def is_plain(self) -> bool:
        """Whether the list is simply the best items by score."""
        return not (self.cold_slots or self.diversity or self.explore)


class Ranked(NamedTuple):
    rows: Integers
    scores: Floats
    ratings: Floats
    sds: Floats


def rank(model: FittedModel, profile: Profile, eligible: Mask, options: ListOptions) -> Ranked:
    """One user's list, from among the `eligible` items. What they disliked is never in it."""
    return rank_each(model, profile, [eligible], [options])[1]


def rank_each(
    model: FittedModel, profiles: Profile, eligible: Sequence[Mask], options: Sequence[ListOptions]
) -> tuple[Integers, Ranked]:
    """What `rank` gives for each user of `profiles`, one list after another, and the length of each.

    Each user has their own `eligible` and `options`. Plain lists are ranked together, which is the quickest.
    """
    if all(own.is_plain and own.repeats == options[0].repeats for own in options):
        return _plain_lists(model, profiles, eligible, options)
    if len(options) == 1:
        ranked = _reranked_list(model, profiles, eligible[0], options[0])
        return np.array([len(ranked.rows)]), ranked
    users = np.arange(len(options))
    return _joined(
        rank_each(model, profiles.take(users[n : n + 1]), [eligible[n]], [options[n]]) for n in users.tolist()
    )


def rank_many(model: FittedModel, events: Events, eligible: Mask, options: ListOptions) -> tuple[Integers, Ranked]:
    """`rank_each` on all cores, for any number of users who ask alike."""

    def rank_batch(users: Events) -> tuple[Integers, Ranked]:
        return rank_each(model, model.profile(users), [eligible] * len(users), [options] * len(users))

    return _joined(parallel_map(rank_batch, events.spans(_USERS_A_BATCH)))


def _plain_lists(
    model: FittedModel, profiles: Profile, eligible: Sequence[Mask], options: Sequence[ListOptions]
) -> tuple[Integers, Ranked]:
    ends = np.array([min(own.offset + own.n, len(eligible[0])) for own in options])
    starts, rows, scores, ratings = best_items(model, profiles, eligible, ends, options[0].repeats)
    lengths = starts[1:] - starts[:-1]
    if any(offsets := [own.offset for own in options]):
        on_page = np.arange(len(rows)) >= (starts[:-1] + offsets).repeat(lengths)
        rows, scores, ratings, lengths = rows[on_page], scores[on_page], ratings[on_page], (lengths - offsets).clip(0)
        starts = starts_of(lengths)
    predicted = model.factors.rate(profiles.users, Candidates(starts, rows), ratings)
    return lengths, Ranked(rows.astype(np.int64), scores, *predicted)


def _reranked_list(model: FittedModel, profile: Profile, eligible: Mask, options: ListOptions) -> Ranked:
    """With exploration, places for cold items, or diversity."""
    end = min(options.offset + options.n, len(eligible))
    ranker = _thompson_sample(profile, options.explore, options.seed) if options.explore else profile

    def best(among: Mask, count: int) -> Top:
        return best_items(model, ranker, [among], np.array([count]), options.repeats)

    if options.cold_slots:
        first, eligible = best(eligible & model.cold, min(options.cold_slots, end)), eligible.copy()
        eligible[first.rows] = False
    _, rows, scores, ratings = best(eligible, max(end, DIVERSITY_POOL) if options.diversity else end)
    if options.diversity:
        order = rerank_mmr(model.factors, rows[:DIVERSITY_POOL], scores[:DIVERSITY_POOL], options.diversity, end)
        for column in (rows, scores, ratings):
            column[: len(order)] = column[order]
    if options.cold_slots:
        rows, scores, ratings = map(np.append, first[1:], (rows, scores, ratings))
    page = slice(options.offset, end)
    candidates = Candidates.of_one(rows[page])
    ratings = model.factors.match(profile.users, candidates)[:, RATING].copy() if options.explore else ratings[page]
    return Ranked(rows[page].astype(np.int64), scores[page], *model.factors.rate(profile.users, candidates, ratings))


def _joined(batches: Iterable[tuple[Integers, Ranked]]) -> tuple[Integers, Ranked]:
    empty = np.zeros(0, np.int64), Ranked(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))
    lengths, lists = zip(empty, *batches, strict=True)
    return np.concatenate(lengths), Ranked(*map(np.concatenate, zip(*lists, strict=True)))


def _thompson_sample(profile: Profile, share: float, seed: int | None) -> Profile:
    """Thompson sampling: the user moved `share` of the way to a draw from their posterior."""
    model, rng, table = profile.model, np.random.default_rng(seed), profile.users.vectors.copy()
    vectors = UserVectors.of(table[0], *model.sizes)
    covariances = (
        model.users.interest_covariance(profile.history, model.scale, model.latents),
        unpack(vectors.taste_covariance),
    )
    for mean, covariance in zip((vectors.interest, vectors.taste), covariances, strict=True):
        # The symmetric root, since it alone is steady under rounding.
        variances, axes = np.linalg.eigh(covariance.astype(np.float64))
        mean += share * axes @ (np.sqrt(np.maximum(variances, 0)) * (rng.standard_normal(len(mean)) @ axes))
    return profile._replace(users=profile.users._replace(vectors=table))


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

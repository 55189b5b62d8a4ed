"""Top-N lists. A page is always a slice of one long list that depends on neither `n` nor `offset`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.ragged import starts_of
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.exclusions import Exclusion, excluded_rows
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.scoring import RATING
from mmfa_core.recommender.model import FittedModel, Profile
from mmfa_core.recommender.ranking.order import best_items
from mmfa_core.recommender.ranking.rankings import Rankings
from mmfa_core.recommender.ranking.shortlist import may_repeat
from mmfa_core.recommender.reranking.exploration import thompson_sample
from mmfa_core.recommender.reranking.ranking import Scored, without
from mmfa_core.recommender.reranking.rerank import NO_RULES, Rules, rerank, rerank_leading
from mmfa_core.recommender.reranking.twins import UnsoldTwins

_USERS_A_BATCH = 128
_NO_BASKET = np.zeros(0, np.int32)


class ListOptions(NamedTuple):
    n: int = 10
    offset: int = 0
    cold_slots: int = 0  # the first places go to the best cold items
    diversity: float = 0.0
    explore: float = 0.0
    seed: int | None = None
    repeats: bool = False  # what the user has had may be offered again, unless they disliked it
    approximate: bool = False  # filters and boosts reach candidate generation; see `filtered`
    rules: Rules = NO_RULES
    exclude_event: Sequence[Exclusion] = ()  # what the user had in these ways is left out, and the rest may repeat
    twins: UnsoldTwins = UnsoldTwins()  # those of what the user has had are left out

    @property
    def is_plain(self) -> bool:
        """Whether it has none of the options that take long."""
        return not (self.cold_slots or self.diversity or self.explore)

    @property
    def is_approximate(self) -> bool:
        """Cold slots need the exact order, since the signals propose few cold items."""
        return self.approximate and not self.cold_slots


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

    Each user has their own `eligible` and `options`. Those who can be are ranked together, which is the quickest.
    """
    if any(own.exclude_event for own in options):
        eligible = [_without_excluded(profiles, *each) for each in zip(count(), eligible, options)]
        options = [own._replace(repeats=True, exclude_event=()) if own.exclude_event else own for own in options]
    if len(options) == 1 or all(not own.explore and own.repeats == options[0].repeats for own in options):
        eligible = _without_twins_of_own(profiles, eligible, options)
        is_by_score = all(own.is_plain and own.rules is NO_RULES for own in options)
        return (_plain_lists if is_by_score else _reranked_lists)(model, profiles, eligible, options)
    users = np.arange(len(options))
    return _joined(
        rank_each(model, profiles.take(users[n : n + 1]), [eligible[n]], [options[n]]) for n in users.tolist()
    )


def rank_many(
    model: FittedModel,
    events: Events,
    eligible: Mask,
    options: ListOptions,
    at: float | None = None,
    basket: Integers = _NO_BASKET,
) -> tuple[Integers, Ranked]:
    """`rank_each` on all cores, for any number of users who ask alike."""

    def rank_batch(users: Events) -> tuple[Integers, Ranked]:
        profiles = model.profile(users, at=at, baskets=[basket] * len(users))
        return rank_each(model, profiles, [eligible] * len(users), [options] * len(users))

    return _joined(parallel_map(rank_batch, events.spans(_USERS_A_BATCH)))


def without_dislikes(profile: Profile, eligible: Mask, twins: UnsoldTwins) -> Mask:
    """For a list that is not ranked for its user: less what they disliked, and the twins of what they have had."""
    had = profile.interactions.items
    return twins.after(without(eligible, had[~may_repeat(profile)]), had)


def _plain_lists(
    model: FittedModel, profiles: Profile, eligible: Sequence[Mask], options: Sequence[ListOptions]
) -> tuple[Integers, Ranked]:
    ends = np.array([min(own.offset + own.n, len(eligible[0])) for own in options])
    approximate = [user for user, own in enumerate(options) if own.approximate]
    starts, rows, scores, ratings = best_items(model, profiles, eligible, ends, options[0].repeats, approximate)
    lengths = starts[1:] - starts[:-1]
    if any(offsets := [own.offset for own in options]):
        on_page = np.arange(len(rows)) >= (starts[:-1] + offsets).repeat(lengths)
        rows, scores, ratings, lengths = rows[on_page], scores[on_page], ratings[on_page], (lengths - offsets).clip(0)
        starts = starts_of(lengths)
    predicted = model.factors.rate(profiles.users, Candidates(starts, rows), ratings)
    return lengths, Ranked(rows.astype(np.int64), scores, *predicted)


def _reranked_lists(
    model: FittedModel, profiles: Profile, eligible: Sequence[Mask], options: Sequence[ListOptions]
) -> tuple[Integers, Ranked]:
    ranker = thompson_sample(profiles, options[0].explore, options[0].seed) if options[0].explore else profiles
    options = [_without_own_pins(own, profiles, user) for user, own in enumerate(options)]
    lists = _with_rules(model, ranker, eligible, options)
    pages = [
        Scored(rows[own.offset :], scores[own.offset :]) for (rows, scores), own in zip(lists, options, strict=True)
    ]
    lengths = np.array([len(page.rows) for page in pages])
    rows, scores = map(np.concatenate, zip(*pages, strict=True))
    candidates = Candidates(starts_of(lengths), rows.astype(np.int32))
    ratings = model.factors.match(profiles.users, candidates)[:, RATING].copy()
    return lengths, Ranked(rows, scores, *model.factors.rate(profiles.users, candidates, ratings))


def _with_rules(
    model: FittedModel, profiles: Profile, eligible: Sequence[Mask], options: Sequence[ListOptions]
) -> list[Scored]:
    """Each user's list up to the end of their page. Most are settled by the head, and the others take more work."""
    rankings = Rankings(model, profiles, eligible, repeats=options[0].repeats)
    ends = [min(own.offset + own.n, len(eligible[0])) for own in options]
    lists = {
        user: settled
        for user, own in enumerate(options)
        if not (own.diversity or own.cold_slots)
        and (settled := rerank_leading(rankings[user], eligible[user], ends[user], own.rules))
    }
    unsettled = {user: own for user, own in enumerate(options) if user not in lists}
    rankings.approximate(
        {user: own.rules.boosts.by_tier(eligible[user]) for user, own in unsettled.items() if own.is_approximate}
    )
    for user, own in unsettled.items():
        ranking, among, end = rankings[user], eligible[user], ends[user]
        lists[user] = rerank(
            model.factors, ranking, among, end, own.rules, diversity=own.diversity, cold_slots=own.cold_slots
        )
    return [lists[user] for user in range(len(options))]


def _without_excluded(profiles: Profile, user: int, eligible: Mask, options: ListOptions) -> Mask:
    if not options.exclude_event:
        return eligible
    rows = excluded_rows(profiles.events.span(user, user + 1), options.exclude_event, profiles.clock[user])
    return without(eligible, rows)


def _without_twins_of_own(
    profiles: Profile, eligible: Sequence[Mask], options: Sequence[ListOptions]
) -> Sequence[Mask]:
    if not any(len(own.twins.rows) for own in options):
        return eligible
    pairs = profiles.interactions
    spans = zip(options, eligible, pairwise(pairs.starts.tolist()), strict=True)
    return [own.twins.after(mask, pairs.items[first:last]) for own, mask, (first, last) in spans]


def _without_own_pins(options: ListOptions, profiles: Profile, user: int) -> ListOptions:
    """A pin may not offer what the ranking would not: what the user has had or, with repeats, disliked."""
    if not options.rules.pins:
        return options
    pairs = profiles.interactions
    own = slice(pairs.starts[user], pairs.starts[user + 1])
    barred = (pairs.items[own][~may_repeat(profiles)[own]] if options.repeats else pairs.items[own]).tolist()
    pins = [pin for pin in options.rules.pins if pin.row not in barred]
    return options if pins == options.rules.pins else options._replace(rules=options.rules._replace(pins=pins))


def _joined(batches: Iterable[tuple[Integers, Ranked]]) -> tuple[Integers, Ranked]:
    empty = np.zeros(0, np.int64), Ranked(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))
    lengths, lists = zip(empty, *batches, strict=True)
    return np.concatenate(lengths), Ranked(*map(np.concatenate, zip(*lists, strict=True)))

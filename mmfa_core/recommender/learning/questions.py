"""Questions for the blend: a user as they were at some moment, and what they went on to want."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.modalities.feedback.histories import hash_fractions
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.interactions import Interactions

_VALIDATION_SHARE = 0.12  # of the users


class Questions(NamedTuple):
    """Each table has one entry, or one user, for each question."""

    moments: Floats  # the tail holds the votes from before this time; NaN where there is no time
    times: Floats  # when the user asks, which is then or soon after
    users: Integers  # a user may be asked more than once
    known: Events  # what the user had done
    targets: Events  # what they did next, and then what they did later
    baskets: Events  # the part of their next order that the question shows
    withheld: Events  # what they had done too, but the question leaves out

    @classmethod
    def of(cls, moments: Floats, times: Floats, users: Integers, known: Events, targets: Events) -> Questions:
        nothing = known.keep(np.zeros(len(known.items), bool))
        return cls(moments, times, users, known, targets, nothing, nothing)

    @classmethod
    def joined(cls, parts: Sequence[Questions]) -> Questions:
        moments, times, users, *tables = zip(*parts, strict=True)
        return cls(np.concatenate(moments), np.concatenate(times), np.concatenate(users), *map(Events.joined, tables))

    def take(self, chosen: Integers) -> Questions:
        moments, times, users, *tables = self
        return Questions(moments[chosen], times[chosen], users[chosen], *(table.take(chosen) for table in tables))

    def span(self, first: int, last: int) -> Questions:
        moments, times, users, *tables = self
        own = slice(first, last)
        return Questions(moments[own], times[own], users[own], *(table.span(first, last) for table in tables))

    @property
    def is_validation(self) -> Mask:
        return hash_fractions(self.users.astype(np.int64)) < _VALIDATION_SHARE

    def basket_rows(self) -> list[Integers]:
        return np.split(self.baskets.items, self.baskets.starts[1:-1]) if len(self.baskets.items) else []

    def wanted(self, scale: RatingSummary) -> Interactions:
        """The targets that were not disliked. Each one's strength is what a hit on it weighs in the blend's loss."""
        pairs = self.targets.interactions()
        # Items come in the order of their first events, so each user's first few are those of their next step.
        next_items = self.targets.keep(self._is_next()).interactions().lengths
        is_next = np.arange(len(pairs.items)) < (pairs.starts[:-1] + next_items)[pairs.users]
        is_wanted = (pairs.strengths > 0) & ~(pairs.ratings < scale.disliked_below)
        pairs, is_next = pairs.keep(is_wanted), is_next[is_wanted]
        pairs = replace(pairs, strengths=pairs.interests(scale))
        groups = 2 * pairs.users + is_next
        shares = pairs.strengths / np.bincount(groups, pairs.strengths)[groups]
        of_next = np.bincount(groups, pairs.strengths)[groups] ** constants.HIT_POWER
        return replace(
            pairs, strengths=(shares * np.where(is_next, of_next, constants.LATER_WEIGHT)).astype(np.float32)
        )

    def as_newcomers(self, rng: np.random.Generator) -> Questions:
        """Some of the questions again, with few of their events or none. A log may hold no short history to learn from.

        The events that stay are the latest, or random ones where there is no time.
        """
        lengths = rng.choice(constants.NEWCOMER_LENGTHS, len(self.users))
        is_drawn = (rng.random(len(lengths)) < constants.NEWCOMER_SHARE) & (self.known.lengths > 2 * lengths)
        again = self.take(np.flatnonzero(is_drawn))
        whole = again.known
        turns = _shuffled_turns(whole, rng) if np.isnan(self.times).all() else _turns(whole)
        stays = turns >= (whole.lengths - lengths[is_drawn])[whole.users]
        return again._replace(known=whole.keep(stays), withheld=whole.keep(~stays))

    def as_baskets(self, rng: np.random.Generator) -> Questions:
        """Some questions whose next step is an order, again: a few of its items are shown, and the rest are wanted.

        There are none where they would be too few to learn from, which spares the fit finding what goes together.
        """
        orders = self.targets.keep(self._is_next() & (self.targets.weights > 0) & ~np.isnan(self.targets.times))
        orders = orders.keep(orders.later_repeats() == 0)
        drawn = np.flatnonzero((orders.lengths > 1) & (rng.random(len(orders)) < constants.BASKET_SHARE))
        drawn = drawn if len(drawn) >= constants.FEWEST_QUERIES else drawn[:0]
        orders = orders.take(drawn)
        sizes = rng.integers(1, np.minimum(orders.lengths, constants.LARGEST_BASKET + 1))
        is_shown = _shuffled_turns(orders, rng) < sizes[orders.users]
        return self.take(drawn)._replace(baskets=orders.keep(is_shown), targets=orders.keep(~is_shown))

    def _is_next(self) -> Mask:
        """(targets' events,). In a log that is split at random, all are."""
        return ~(self.targets.times > self.times[self.targets.users]) | np.isnan(self.moments)[self.targets.users]


def _turns(events: Events) -> Integers:
    """(events,): each one's place among its user's."""
    return np.arange(len(events.items)) - events.starts[events.users]


def _shuffled_turns(events: Events, rng: np.random.Generator) -> Integers:
    return _turns(events)[np.lexsort((rng.random(len(events.items)), events.users))]

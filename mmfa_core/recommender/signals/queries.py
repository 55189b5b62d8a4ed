"""Some users, in the form that every signal reads."""

from __future__ import annotations

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.recommender.constants import (
    DISLIKE_STRENGTH,
    FRESH_POWER,
    FRESH_SECONDS,
    HALF_LIVES,
    NOT_LIKED_STRENGTH,
    QUERY_POWER,
    SHORT_HISTORY,
)
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.factors.model import FactorModel, UserFactors
from mmfa_core.recommender.live.activity import Activity

HORIZONS = 4  # as many as `HALF_LIVES`; kernels hold one number for each in a register
LIFETIME = HORIZONS - 1  # the horizon at which nothing is forgotten
# A user's context, by which the blend varies its weights: active just now, a short history, none at all, a basket.
CONTEXTS = 5
ALWAYS, ACTIVE, SHORT, EMPTY, BASKET = range(CONTEXTS)
# Every context lies between these corners: no history; and one item or very many, active or not, with a basket or not.
CORNER_CONTEXTS = np.array(
    [
        (1, 0, 1, 1, 0),
        *product([1], (0, 1), (0, SHORT_HISTORY / (SHORT_HISTORY + 1)), [0], (0, 1)),
    ]
)
_FORGOTTEN = 0.01


class Queries(NamedTuple):
    model: FactorModel
    events: Events  # a basket is the last time step
    interactions: Interactions  # with the dislikes
    users: UserFactors  # without them
    weights: Floats  # (interactions, HORIZONS) float32: each item's strength, halved at each horizon's half-life
    contexts: Floats  # (users, CONTEXTS) float32, on 0–1
    expected_interest: tuple[Floats, Floats] | None  # see `UserSide.expected_interest`
    times: Floats  # (users,): when each asks, as far as the model follows the clock; NaN where there is no time
    clock: Floats  # (users,): when each asks in truth
    activity: Activity
    found: dict[str, Any]  # by a signal's name, what it has looked up for these users and will need again
    reach: int = 1  # how many times as many items as usual each signal proposes

    @classmethod
    def of(
        cls,
        model: FactorModel,
        activity: Activity,
        events: Events,
        times: Floats,
        clock: Floats,
        has_basket: Mask,
        stored: Floats | None,
    ) -> Queries:
        """`stored` is what `fold_in` gave for these same events."""
        pairs = events.interactions()
        weights = _decayed(pairs.starts, pairs.strengths, pairs.ratings, pairs.ages, model.scale.liked_from)
        users = model.user_factors(pairs.without_dislikes(), stored)
        contexts = _contexts(events.starts, events.times, users.histories.starts, times, has_basket)
        side = model.user_side
        expected = side.expected_interest(events.attributes, users.histories.lengths) if side else None
        return cls(model, events, pairs, users, weights, contexts, expected, times, clock, activity, {})

    def take(self, users: Integers) -> Queries:
        """These users, who may repeat."""
        pairs, vectors = self.interactions.take(users), self.users.vectors[users]
        return self._replace(
            events=self.events.take(users),
            interactions=pairs,
            users=self.model.user_factors(pairs.without_dislikes(), vectors),
            weights=_decayed(pairs.starts, pairs.strengths, pairs.ratings, pairs.ages, self.model.scale.liked_from),
            contexts=self.contexts[users],
            expected_interest=self.expected_interest
            and (self.expected_interest[0][users], self.expected_interest[1][users]),
            times=self.times[users],
            clock=self.clock[users],
            found={},
        )

    @property
    def any_basket(self) -> bool:
        return bool(self.contexts[:, BASKET].any())

    def in_basket(self) -> Mask:
        """(interactions,)"""
        pairs = self.interactions
        return np.asarray((pairs.ages == 0) & (self.contexts[:, BASKET] > 0).repeat(pairs.lengths))

    @property
    def history(self) -> Interactions:
        """Each of the users' items once, but for those that they disliked."""
        return self.users.histories

    @property
    def is_personal(self) -> bool:
        """Whether the model knows anything of the one user, by events or by attributes."""
        return self.are_personal()[0]

    def are_personal(self) -> list[bool]:
        """`is_personal` for each user."""
        known = zip(self.events.lengths.tolist(), self.events.attributes, strict=True)
        return [length > 0 or (self.expected_interest is not None and bool(attributes)) for length, attributes in known]


@kernel
def _decayed(starts: Integers, strengths: Floats, ratings: Floats, ages: Floats, liked_from: float) -> Floats:
    """Each horizon is divided by a root of its sum, so that long and short histories give values of like size."""
    weights = np.zeros((len(strengths), HORIZONS), np.float32)
    for user in range(len(starts) - 1):
        for horizon, half_life in enumerate(HALF_LIVES):
            total, oldest = 1e-9, -half_life * math.log2(_FORGOTTEN)
            for entry in range(starts[user], starts[user + 1]):
                if ages[entry] < oldest:
                    weight = strengths[entry] * (np.exp2(-ages[entry] / half_life) if horizon < LIFETIME else 1.0)
                    weight *= (
                        DISLIKE_STRENGTH if weight < 0 else NOT_LIKED_STRENGTH if ratings[entry] < liked_from else 1
                    )
                    weights[entry, horizon] = weight
                    total += abs(weight)
            scale = np.float32(max(total, 0.3) ** -QUERY_POWER)
            for entry in range(starts[user], starts[user + 1]):
                weights[entry, horizon] *= scale
    return weights


@kernel
def _contexts(event_starts: Integers, times: Floats, starts: Integers, asked_at: Floats, has_basket: Mask) -> Floats:
    contexts = np.zeros((len(starts) - 1, CONTEXTS), np.float32)
    for user, own in enumerate(contexts):
        length = starts[user + 1] - starts[user]
        pause = asked_at[user] - times[event_starts[user + 1] - 1] if length else np.nan
        if not np.isnan(pause):
            own[ACTIVE] = 1 / (1 + (max(pause, 0) / FRESH_SECONDS) ** FRESH_POWER)
        own[ALWAYS], own[SHORT], own[EMPTY] = 1, SHORT_HISTORY / (SHORT_HISTORY + length), length == 0
        own[BASKET] = has_basket[user]
    return contexts

"""What a user has had before: how often, how lately, and whether people tend to come back to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.recommender.constants import HALF_LIVES, REPEAT_RATE_PRIOR_USERS, REPEATS_IN_RATE
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.interactions import Interactions, is_new_step
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal
from mmfa_core.storable import storable

_STRENGTH, _SHARE, _RECENT, _EARLIER, _LATELY, _REPEAT_RATE = range(6)
_MONTH = 30 * 86_400

_FEATURES = (
    Feature("strength", 2.0),
    Feature("share of the user's steps", 0.5),
    Feature("in the last steps", 1.0, Shape.FREE),
    Feature("in earlier steps", 0.5),
    Feature("lately", 0.0, Shape.FREE),
    Feature("repeat rate", 0.5),
)


@storable("repeats")
@dataclass(frozen=True)
class Repeats(Signal):
    return_rates: Floats  # (items,) float32: the repeat rate, an item's further events, for each of its users

    name = "repeats"
    description = "This user has had it before"

    @classmethod
    def fit(cls, sample: Events, pairs: Interactions, items: int) -> Self:
        if sample.weights.min(initial=1) <= 0:  # sending an item back is no repeat
            sample = sample.keep(sample.weights > 0)
            pairs = sample.interactions()
        users = np.bincount(pairs.items, minlength=items)
        again = np.bincount(sample.items[sample.later_repeats() < REPEATS_IN_RATE], minlength=items) - users
        prior = REPEAT_RATE_PRIOR_USERS * again.sum() / max(users.sum(), 1)
        return cls(((again + prior) / (users + REPEAT_RATE_PRIOR_USERS)).astype(np.float32))

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        events, pairs = queries.events, queries.interactions
        log = events.starts, events.items, events.times, events.weights
        own = pairs.starts, pairs.items, pairs.strengths
        places = zeros_to_borrow(len(queries.model.items), np.int32)
        _measure(*log, *own, queries.times, self.return_rates, *candidates, places, into, column)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        is_itself = np.pad(rows[:, None] == queries.interactions.items, ((0, 0), (0, 1)))
        return np.tile(is_itself.astype(float), (len(self.features), 1, 1))


@kernel
def _measure(
    event_starts: Integers,
    items: Integers,
    times: Floats,
    weights: Floats,
    pair_starts: Integers,
    pairs: Integers,
    strengths: Floats,
    asked_at: Floats,
    repeat_rates: Floats,
    starts: Integers,
    rows: Integers,
    places: Integers,
    into: Floats,
    column: int,
) -> None:
    for user in range(len(starts) - 1):
        asked, age, is_asked = rows[starts[user] : starts[user + 1]], 0, False
        for n, row in enumerate(asked):
            places[row] = n + 1
        for pair in range(pair_starts[user], pair_starts[user + 1]):
            item = pairs[pair]
            if places[item]:
                own, is_asked = into[starts[user] + places[item] - 1, column:], True
                own[_STRENGTH] = strengths[pair]
                own[_REPEAT_RATE] = repeat_rates[item] if item < len(repeat_rates) else 0
        for event in range(event_starts[user + 1] - 1, event_starts[user] - 1, -1) if is_asked else range(0, 0, -1):
            if places[items[event]] and weights[event] > 0:
                own = into[starts[user] + places[items[event]] - 1, column:]
                own[_SHARE] += weights[event]
                own[_RECENT] += weights[event] * np.exp2(-age / HALF_LIVES[1])
                own[_EARLIER] += weights[event] * np.exp2(-age / HALF_LIVES[2])
                gap = asked_at[user] - times[event]
                if not np.isnan(gap):
                    own[_LATELY] = max(own[_LATELY], _MONTH / (_MONTH + max(gap, 0)))
            age += event == event_starts[user] or is_new_step(times, event)
        for n, row in enumerate(asked):
            places[row] = 0
            into[starts[user] + n, column + _SHARE] /= max(age, 1)

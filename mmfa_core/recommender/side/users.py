"""User cold start: the interest that a user's attributes predict, before they have done anything."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.engine.ridge import fit_ridge
from mmfa_core.recommender.constants import ATTRIBUTE_HISTORY, USER_LEAST_PENALTY, USER_PENALTY
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.side.attributes import describe_attributes
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.storable import storable

_ROUNDS = 4


@storable("user_side")
@dataclass(frozen=True)
class UserSide:
    """A regression of users' interest on their attributes, which are encoded and given penalties as items' are."""

    side: SideInformation
    weights: Floats  # (features, interest's size) float32
    mean: Floats  # (interest's size,) float32: for a user with no attributes

    @classmethod
    def fit(cls, attributes: Iterable[Mapping[str, Any]], interest: Floats, gram: Floats) -> Self | None:
        """None if no attribute is usable. `gram` is the items', so that each user's interest counts alike."""
        facts = _as_facts(attributes)
        side = SideInformation.fit(facts, describe_attributes(facts, {}))
        if not side.columns:
            return None
        sizes = np.sqrt(np.vecdot(interest @ gram, interest))
        targets = interest / (sizes[:, None] + 1e-12)
        spread, features = targets.std(axis=0) + 1e-12, side.features(facts)
        sums = (
            (features.T @ features).toarray(),
            features.T @ (targets / spread),
            (targets / spread).T @ (targets / spread),
        )
        penalties = np.append(1e-3, np.full(len(side.columns), USER_PENALTY))
        for _ in range(_ROUNDS):
            weights, _, penalties = fit_ridge(*sums, side.groups, penalties, USER_LEAST_PENALTY)
        return cls(side, (weights * spread).astype(np.float32), targets.mean(axis=0).astype(np.float32))

    def expected_interest(self, attributes: Array, lengths: Integers) -> tuple[Floats, Floats]:
        """What each user's attributes predict, and how far that is above the mean user's.

        Both fade to 0 as the `lengths` of their histories grow, so that their own events take over.
        """
        shares = np.maximum(1 - lengths / ATTRIBUTE_HISTORY, 0).astype(np.float32)
        excess = np.zeros((len(lengths), len(self.mean)), np.float32)
        if known := [place for place in np.flatnonzero(shares).tolist() if attributes[place]]:
            excess[known] = self.side.features(_as_facts(attributes[known])) @ self.weights - self.mean
        return shares[:, None] * (self.mean + excess), shares[:, None] * excess


def _as_facts(attributes: Iterable[Mapping[str, Any] | None]) -> list[ItemFacts]:
    return [ItemFacts(attributes=own or {}) for own in attributes]

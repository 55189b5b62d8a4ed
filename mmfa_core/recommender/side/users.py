"""Users' attributes: the interest that is to be expected of a user before they have done anything."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.ridge import fit_ridge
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
        penalties = np.append(1e-3, np.full(len(side.columns), 30.0))
        for _ in range(_ROUNDS):
            weights, _, penalties = fit_ridge(*sums, side.groups, penalties, 3.0)
        return cls(side, (weights * spread).astype(np.float32), targets.mean(axis=0).astype(np.float32))

    def expected_interest(self, attributes: Iterable[Mapping[str, Any] | None]) -> Floats:
        facts = _as_facts(attributes)
        expected = np.tile(self.mean, (len(facts), 1))
        if known := [place for place, user in enumerate(facts) if user.attributes]:
            expected[known] = self.side.features([facts[place] for place in known]) @ self.weights
        return expected


def _as_facts(attributes: Iterable[Mapping[str, Any] | None]) -> list[ItemFacts]:
    return [ItemFacts(attributes=own or {}) for own in attributes]

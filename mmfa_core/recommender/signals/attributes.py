"""What users with the same attributes are interested in."""

from __future__ import annotations

from dataclasses import dataclass

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.dense import row_dot
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import Feature, Signal
from mmfa_core.storable import storable

_FEATURES = Feature("expected interest", 1.0), Feature("above the mean user's", 0.5)


@storable("user_attributes")
@dataclass(frozen=True)
class UserAttributes(Signal):
    """The interest that a user's attributes predict, and how far that is above the mean user's."""

    name = "user attributes"
    description = "Users with this user's attributes are interested in it"

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        if queries.expected_interest and queries.expected_interest[0].any():
            _measure(queries.model.items.interest_factors, *queries.expected_interest, *candidates, into, column)


@kernel
def _measure(
    items: Floats, expected: Floats, excess: Floats, starts: Integers, rows: Integers, into: Floats, column: int
) -> None:
    for user in range(len(expected)):
        for n in range(starts[user], starts[user + 1]):
            into[n, column] = row_dot(items, rows[n], expected[user])
            into[n, column + 1] = row_dot(items, rows[n], excess[user])

"""What users with the same attributes are interested in."""

from __future__ import annotations

from dataclasses import dataclass

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.dense import row_dot
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import Signal
from mmfa_core.storable import storable


@storable("user_attributes")
@dataclass(frozen=True)
class UserAttributes(Signal):
    """The interest that a user's attributes predict, and how far that is above the mean user's."""

    name = "user attributes"
    description = "Users with this user's attributes are interested in it"

    @property
    def fixed_weights(self) -> tuple[float, ...]:
        return 1.0, 0.5

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        if (side := queries.model.user_side) is not None and queries.expected_interest is not None:
            _measure(
                queries.model.items.interest_factors, queries.expected_interest, side.mean, *candidates, into, column
            )


@kernel
def _measure(
    items: Floats, expected: Floats, mean: Floats, starts: Integers, rows: Integers, into: Floats, column: int
) -> None:
    for user in range(len(expected)):
        interest, excess = expected[user], expected[user] - mean
        for n in range(starts[user], starts[user + 1]):
            into[n, column], into[n, column + 1] = row_dot(items, rows[n], interest), row_dot(items, rows[n], excess)

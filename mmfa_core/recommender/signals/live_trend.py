"""What is popular this minute. It needs nothing from the training, so an item counts from its first event."""

from __future__ import annotations

from dataclasses import dataclass

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.prefetch import prefetch_entry
from mmfa_core.recommender.constants import LIVE_HALF_LIVES, SHORTLIST
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal
from mmfa_core.recommender.signals.trend import first_new
from mmfa_core.storable import storable

_COUNTS = len(LIVE_HALF_LIVES)
_FRESHNESS, _NEW, _YOUTH = range(2 * _COUNTS - 1, 2 * _COUNTS + 2)
_FEATURES = (
    Feature("votes 0", 0.1, usual_top=4),
    Feature("votes 1", 0.3, usual_top=30, beyond=2.0),
    Feature("votes 2", 0.4, usual_top=200, beyond=2.5),
    Feature("votes 3", 0.2, usual_top=1000, beyond=2.0),
    Feature("growth 0", 0.0),
    Feature("growth 1", 0.0),
    Feature("growth 2", 0.0),
    Feature("freshness", 0.0),
    Feature("new since the training", 0.0, Shape.FREE),
    Feature("youth", 0.0, Shape.FREE),
)


@storable("live_trend")
@dataclass(frozen=True)
class LiveTrend(Signal):
    """An item's votes at each half-life, and each count over the next slower one, which is high while it takes off.

    The last two features mark an item with votes but no factors, for which the trained signals have little to say,
    and how lately it had its first vote. That tells an article on its way up from one that everyone has read.
    """

    has_youth: bool = False  # a stored blend may have been fitted without that feature

    name = "live trend"
    description = "It is popular right now"

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES if self.has_youth else _FEATURES[:_YOUTH]

    def propose(self, queries: Queries) -> list[Integers]:
        activity = queries.activity
        if activity.is_empty:
            return []
        return [
            first_new(queries, activity.leaders, SHORTLIST["live trend"]),
            first_new(queries, activity.breaking, SHORTLIST["breaking"]),
        ]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        activity = queries.activity
        if not activity.is_empty:
            tables = activity.paths.slots, activity.trends, activity.freshness, activity.youth
            _measure(*tables, queries.model.items.cold, self.has_youth, candidates.rows, into, column)


@kernel
def _measure(
    slots: Integers,
    trends: Floats,
    freshness: Floats,
    youth: Floats,
    is_cold: Mask,
    has_youth: bool,
    rows: Integers,
    into: Floats,
    column: int,
) -> None:
    for n, row in enumerate(rows):
        prefetch_entry(slots, rows, n)
        slot = slots[row] if row < len(slots) else 0
        if slot:
            for k in range(_COUNTS):
                into[n, column + k] = trends[slot, k]
            for k in range(_COUNTS - 1):
                into[n, column + _COUNTS + k] = trends[slot, k] / (trends[slot, k + 1] + 1)
            into[n, column + _FRESHNESS], into[n, column + _NEW] = freshness[slot], is_cold[row]
            if has_youth and is_cold[row]:
                into[n, column + _YOUTH] = youth[slot]

"""What a sentence encoder makes of the items' text."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.vectors import with_rows
from mmfa_core.recommender.side.text import Texts
from mmfa_core.recommender.signals.direction import measure_cosines
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import Feature, Signal, at_each_horizon, by_horizon
from mmfa_core.storable import storable

_FEATURES = at_each_horizon("cosine", (0.25, 0.25, 0.25, 1.0))


@storable("meaning")
@dataclass(frozen=True)
class Meaning(Signal):
    """At each horizon, the cosine between an item's embedding and the weighted sum of the user's items'."""

    encoded: Floats  # (items, components) float32, of unit length
    first_horizon: int

    name = "meaning"
    description = "Its text means much the same as that of this user's items"

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES[self.first_horizon :]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        (items, size), pairs = self.encoded.shape, queries.interactions
        lengths: Floats = np.broadcast_to(np.float32(1), items)
        centre, metric = np.zeros(size, np.float32), np.eye(size, dtype=np.float32)
        user = pairs.starts, pairs.items, queries.weights, self.first_horizon
        measure_cosines(self.encoded, lengths, centre, metric, *user, *candidates, into, column)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        likeness = self.encoded[rows] @ self.encoded[queries.interactions.items].T
        return by_horizon(queries.weights[:, self.first_horizon :], likeness)

    def with_items(self, rows: Integers, texts: Texts) -> Self:
        return replace(self, encoded=with_rows(self.encoded, rows, texts.encoded))

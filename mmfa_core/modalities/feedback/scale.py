"""How a rating is read: its standard score, and whether it counts as a like."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.storable import storable

LIKED, NOT_LIKED, UNRATED = range(3)


@storable("rating_scale")
@dataclass(frozen=True)
class RatingSummary:
    """The training ratings' summary. With none at all, "ratings" are on 0–1 and every prediction is the middle."""

    mean: float = 0.5
    deviation: float = 0.5
    lowest: float = 0.0
    highest: float = 1.0

    @property
    def liked_from(self) -> float:
        """The top quarter of the scale, unless that would make nearly everything, or nearly nothing, a like."""
        top_quarter = self.lowest + 0.75 * (self.highest - self.lowest)
        return min(max(top_quarter, self.mean - 0.25 * self.deviation), self.mean + 0.75 * self.deviation, self.highest)

    @property
    def disliked_below(self) -> float:
        """A rating counts against its item if it is below both the middle of the scale and a like."""
        return min(self.liked_from, (self.lowest + self.highest) / 2)

    def standardise(self, ratings: Floats) -> Floats:
        """Plain interactions become 0."""
        return np.where(np.isnan(ratings), 0, (ratings - self.mean) / self.deviation).astype(np.float32, copy=False)

    def kinds(self, ratings: Floats) -> Integers:
        return np.where(np.isnan(ratings), UNRATED, ratings < np.float32(self.liked_from)).astype(np.int32)

"""At most so many items for each value of an attribute."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Mask
from mmfa_core.recommender.data.postings import ValueCodes


class Cap(NamedTuple):
    """An item with several values counts for each of them, and one with none is not limited."""

    most: int
    values: ValueCodes


class Quotas:
    """How much of each cap one list has used."""

    def __init__(self, caps: Sequence[Cap]) -> None:
        self._caps = caps
        self._used: list[dict[int, int]] = [{} for _ in caps]  # by cap, and by value

    def full_cap(self, row: int) -> int | None:
        """The place of the first cap that has no room for the item, or None if all have."""
        for place, cap in enumerate(self._caps):
            for value in cap.values.of(row):
                if self._used[place].get(value, 0) >= cap.most:
                    return place
        return None

    def use(self, row: int) -> None:
        for cap, used in zip(self._caps, self._used, strict=True):
            for value in cap.values.of(row):
                used[value] = used.get(value, 0) + 1

    def with_room(self, among: Mask) -> Mask:
        """Those of the items for which every cap has room."""
        for cap, used in zip(self._caps, self._used, strict=True):
            full = [value for value, count in used.items() if count >= cap.most]
            among = among & ~cap.values.having(np.array(full, np.int64))
        return among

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
        self._uses: list[tuple[Cap, dict[int, int]]] = [(cap, {}) for cap in caps]  # each with its count by value

    def has_room(self, row: int) -> bool:
        for (most, values), used in self._uses:
            for value in values.of(row):
                if value in used and used[value] >= most:
                    return False
        return True

    def use(self, row: int) -> None:
        for (_, values), used in self._uses:
            for value in values.of(row):
                used[value] = used.get(value, 0) + 1

    def with_room(self, among: Mask) -> Mask:
        """Those of the items for which every cap has room."""
        for (most, values), used in self._uses:
            if full := [value for value, count in used.items() if count >= most]:
                among = among & ~values.having(np.array(full, np.int64))
        return among

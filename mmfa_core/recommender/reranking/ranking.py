"""What re-ranking starts from: any order of the items that can say which are the best among some."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.recommender.factors.similarity import best_first


class Scored(NamedTuple):
    """Items in the order of a list."""

    rows: Integers
    scores: Floats


NOTHING = Scored(np.zeros(0, np.int64), np.zeros(0))


class Ranking(NamedTuple):
    """`best(among, count)` gives the rows and scores of the best items of a mask, with ties to the lower row.

    An item's score must not depend on the mask. Scoring a whole catalogue is slow, so a ranking that has scored its
    best eligible items already hands them over as `leading`, with a `ceiling` that no other item's score exceeds.
    `best` is then called only when those do not settle the list.
    """

    best: Callable[[Mask, int], tuple[Integers, Floats]]
    leading: Scored = NOTHING
    ceiling: float = math.inf

    @classmethod
    def by(cls, scores: Floats) -> Ranking:
        """From every item's score."""

        def best(among: Mask, count: int) -> Scored:
            rows = np.flatnonzero(among)
            rows = rows[best_first(scores[rows], count)]
            return Scored(rows, scores[rows])

        return cls(best)


def without(among: Mask, rows: Integers | list[int]) -> Mask:
    """A copy of the mask, less these rows."""
    among = among.copy()
    among[rows] = False
    return among

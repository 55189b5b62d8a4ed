"""The order of a shelf that is not made from its user's history: similar, together or trending."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.recommender.model import FittedModel, Profile
from mmfa_core.recommender.ranking.related import related
from mmfa_core.recommender.reranking.ranking import NOTHING, Ranking

_LATEST_OF_BASKET = 20  # each is compared with the whole catalogue


def shelf_ranking(
    model: FittedModel, kind: str, item: int | None, basket: Integers, profile: Profile | None
) -> Ranking:
    """Around the page's item, or on a page without one around the basket. With neither, only pins are left."""
    if kind == "trending":
        return Ranking.by(model.trending())
    rows = basket[-_LATEST_OF_BASKET:] if item is None else np.array([item])
    if not len(rows):
        return Ranking(lambda among, count: NOTHING)
    return related(model, "similar" if kind == "similar" else "together", rows, profile)

"""Diversity by maximal marginal relevance (Carbonell and Goldstein, 1998)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mmfa_core.recommender.factors.model import FactorModel
from mmfa_core.recommender.factors.similarity import similarities
from mmfa_core.recommender.reranking.ranking import Scored

DIVERSITY_POOL = 200  # only the best so many are varied; the rest follow by score


def diversified(model: FactorModel, pool: Scored, diversity: float) -> Iterator[tuple[int, float]]:
    """The pool's rows and scores. Each pick trades its score against its likeness to the nearest earlier pick."""
    rows, scores = pool
    if not len(rows):
        return
    likeness = similarities(model, rows, rows)
    worth = (1 - diversity) * (scores - scores[-1]) / (scores[0] - scores[-1] + 1e-300)
    pick, nearest = 0, likeness[0]
    for _ in rows:
        yield int(rows[pick]), float(scores[pick])
        worth[pick] = -np.inf
        nearest = np.maximum(nearest, likeness[pick])
        pick = int(np.argmax(worth - diversity * nearest))

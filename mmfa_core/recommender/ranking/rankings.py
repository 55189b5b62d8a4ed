"""Some users' orders of the items, in the form that re-ranking takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from mmfa_core.arrays import Mask
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.filtered import filtered_candidates
from mmfa_core.recommender.ranking.order import ScoredShortlist, Top, best_items, extended
from mmfa_core.recommender.reranking.ranking import Ranking, Scored
from mmfa_core.recommender.signals.queries import Queries


class Rankings:
    """A `Ranking` for each user. The heads are scored together, and what lies beyond only when it is asked for."""

    def __init__(self, model: FittedModel, queries: Queries, eligible: Sequence[Mask], *, repeats: bool) -> None:
        self._model, self._queries, self._repeats = model, queries, repeats
        self._head = None if model.blend is None else ScoredShortlist.of(model, model.blend, queries, repeats=repeats)
        if self._head is None:
            self._leading, self._ceilings = Top.none(len(eligible)), np.full(len(eligible), np.inf)
        else:
            self._leading = self._head.best(eligible, np.diff(self._head.candidates.starts))
            self._ceilings = np.exp(self._head.thresholds)

    def __getitem__(self, user: int) -> Ranking:
        rows, scores, _ = self._leading.of(user)
        return Ranking(partial(self._best, user), Scored(rows, scores), float(self._ceilings[user]))

    def approximate(self, filters: Mapping[int, Sequence[Mask]]) -> None:
        """Let the candidates from each of a user's masks lead too, and count as better than all the other items."""
        if self._head is None or not filters:
            return
        model, queries = self._model, self._queries
        candidates = filtered_candidates(model, queries, filters)
        unlimited = np.full(len(self._ceilings), len(model.cold))
        self._leading = extended(model, queries, self._head, self._leading, candidates, unlimited, self._repeats)
        self._ceilings[list(filters)] = 0

    def _best(self, user: int, among: Mask, count: int) -> Scored:
        alone = self._queries.take(np.array([user]))
        top = best_items(self._model, alone, [among], np.array([count]), self._repeats)
        return Scored(top.rows, top.scores)

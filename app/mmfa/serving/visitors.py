"""Ratings and events that come with a request for a list, and are not stored."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa.errors import InvalidInputError
from mmfa.serving.catalogue import Catalogue
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import Events


class VisitEvent(NamedTuple):
    item: str
    weight: float
    value: float | None
    timestamp: float | None


class Visit(NamedTuple):
    user: str | None  # whose stored history it follows
    ratings: Sequence[tuple[str, float | None]]  # by item; None for a plain interaction
    events: Sequence[VisitEvent]  # the oldest first
    skips_unknown: bool

    def after(self, history: Events, catalogue: Catalogue) -> tuple[Events, list[str]]:
        """The user's history followed by the visit, and the ids of the unknown items that were left out."""
        # An item's last rating counts, and a plain interaction replaces no rating.
        ratings = dict(sorted(self.ratings, key=lambda pair: pair[1] is not None))
        ids = [*ratings, *(event.item for event in self.events)]
        rows = catalogue.rows_of(ids) if self.skips_unknown else known_rows(catalogue, ids)
        rated_rows, event_rows = np.split(rows, [len(ratings)])
        if (known := rated_rows >= 0).any():
            history = _with_ratings(history, rated_rows[known], np.array(list(ratings.values()), float)[known])
        if (known := event_rows >= 0).any():
            weights, values, times = np.array([event[1:] for event in self.events], float)[known].T
            history = history.followed_by(
                event_rows[known], weights=weights, values=values, times=times, now=time.time()
            )
        return history, [ids[place] for place in np.flatnonzero(rows < 0)]


def known_rows(catalogue: Catalogue, ids: Sequence[str]) -> Integers:
    rows = catalogue.rows_of(ids)
    if unknown := np.flatnonzero(rows < 0).tolist():
        raise InvalidInputError(f"item: there is no item {ids[unknown[0]]!r}")
    return rows


def _with_ratings(history: Events, rows: Integers, ratings: Floats) -> Events:
    """They count as `POST /ratings` would store them: all at this moment, in place of any of the same items."""
    is_replaced = np.isin(history.items, rows[~np.isnan(ratings)]) & ~np.isnan(history.ratings)
    return history.keep(~is_replaced).followed_by(rows, ratings=ratings, times=np.full(len(rows), time.time()))

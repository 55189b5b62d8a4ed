"""Digests: short forms of very long logs, so that a crawler's own list costs little more than anyone's.

A user with more than `LONG_LOG` events is ranked from the latest `DIGEST_EVENTS`. Of the older ones, one *placeholder*
of weight 0 stays for each item and type. It says nothing of their taste, but keeps what they have had out of their
lists. Their ratings and their dislikes count however old they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.hashing import empty_table, place_of
from mmfa_core.recommender.constants import DIGEST_EVENTS, LONG_LOG
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.inputs import with_latest_ratings


@dataclass(frozen=True)
class Digest:
    """Of one user's log. Whether it was made at once or extended event by event, it comes out the same."""

    merged: Events  # the log, with its older events merged if it is long
    length: int  # of the whole log, without its ratings

    @classmethod
    def of(cls, log: Events) -> Digest:
        return cls._of(log, int(_lengths(log)[0]))

    def extended(self, more: Events) -> Digest:
        """With these events too, of whatever time. It costs by the user's distinct items, and not by their log."""
        log = with_latest_ratings(self.merged.appended(more).in_order())
        return self._of(log, self.length + int(_lengths(more)[0]))

    @cached_property
    def events(self) -> Events:
        """What the user is ranked from."""
        log = self.merged
        if self.length <= LONG_LOG:
            return log
        is_placeholder = _are_older(log) & ~np.isin(log.items, log.items[log.weights < 0])
        weights, values = np.where(is_placeholder, 0, log.weights), np.where(is_placeholder, np.nan, log.values)
        return replace(log, weights=weights, values=values)

    @classmethod
    def _of(cls, log: Events, length: int) -> Digest:
        if length <= LONG_LOG:
            return cls(log, length)
        is_kept, values = _merged(log.items, log.types, log.weights, log.values, _are_older(log))
        return cls(replace(log, values=values).keep(is_kept), length)


def digested(events: Events) -> Events:
    """With each long log replaced by its digest. A digest stays as it is."""
    if len(events.items) <= LONG_LOG or events.lengths.max() <= LONG_LOG:
        return events
    long = np.flatnonzero(_lengths(events) > LONG_LOG).tolist()
    return events.with_users({user: Digest.of(events.span(user, user + 1)).events for user in long})


def _lengths(events: Events) -> Integers:
    """Of each user's log, without its ratings and placeholders."""
    counted = np.flatnonzero(np.isnan(events.ratings) & (events.weights != 0))
    return np.diff(np.searchsorted(counted, events.starts))


def _are_older(log: Events) -> Mask:
    """(events,): all but the ratings and the latest `DIGEST_EVENTS` others."""
    is_older = np.isnan(log.ratings)
    is_older[np.flatnonzero(is_older)[-DIGEST_EVENTS:]] = False
    return is_older


@kernel
def _merged(items: Integers, types: Integers, weights: Floats, values: Floats, is_older: Mask) -> tuple[Mask, Floats]:
    """Which events stay, and their values. The latest older one of an item and a type takes the sum of the others'."""
    is_kept, totals, table = np.ones(len(items), np.bool_), values.copy(), empty_table(len(items))
    latest = np.empty(len(table), np.int32)
    for event in range(len(items) - 1, -1, -1):
        if is_older[event]:
            group = (np.int64(items[event]) << 32) + 2 * np.int64(types[event]) + (weights[event] < 0)
            place = place_of(table, group)
            if table[place] != group:
                table[place], latest[place] = group, event
                continue
            is_kept[event], kept = False, latest[place]
            if not np.isnan(values[event]):
                totals[kept] = values[event] + (0 if np.isnan(totals[kept]) else totals[kept])
    return is_kept, totals

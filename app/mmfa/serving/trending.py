"""What is popular now: the model's trend, carried forward by the feedback that has come since its training."""

from __future__ import annotations

import threading

import numpy as np

from mmfa.serving.snapshot import Snapshot
from mmfa.store.database import Database, read_state
from mmfa.store.log.feedback import feedback_since
from mmfa_core.arrays import Floats

_LATEST_EVENTS = 200_000  # of those since training; older ones have all but decayed


class Trend:
    """It reads only what is new, and only when asked."""

    def __init__(self, database: Database) -> None:
        self._database, self._lock = database, threading.Lock()
        self._version, self._revision = -1, -1
        self._keys, self._weights = np.zeros(0, np.int64), np.zeros(0, np.float32)
        self._latest: tuple[tuple[int, int, int], Floats] | None = None

    def scores(self, snapshot: Snapshot) -> Floats:
        """(items,): each item's share of the recent events."""
        with self._lock:
            self._read_news(snapshot)
            state = self._version, self._revision, len(snapshot.catalogue)
            if self._latest is None or self._latest[0] != state:
                rows = snapshot.catalogue.rows_of_keys(self._keys)
                self._latest = state, snapshot.model.trending(rows[rows >= 0], self._weights[rows >= 0])
            return self._latest[1]

    def _read_news(self, snapshot: Snapshot) -> None:
        if self._version != snapshot.version:
            self._version, self._revision = snapshot.version, snapshot.trained_revision
            self._keys, self._weights = self._keys[:0], self._weights[:0]
        with self._database.read() as connection:
            if (revision := read_state(connection)[0]) == self._revision:
                return
            keys, weights = feedback_since(connection, self._revision, _LATEST_EVENTS)
        self._keys = np.append(self._keys, keys)[-_LATEST_EVENTS:]
        self._weights = np.append(self._weights, weights)[-_LATEST_EVENTS:]
        self._revision = revision

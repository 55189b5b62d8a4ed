"""The active model, with everything that has been written since it was trained."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from mmfa.errors import NoModelError
from mmfa.serving.catalogue import Catalogue, Entry
from mmfa.store import items as item_store
from mmfa.store.database import Database, read_state
from mmfa.store.feedback import rater_keys
from mmfa.store.histories import UserRecord, read_histories, read_user
from mmfa.store.models import load_version, upcoming_version
from mmfa_core.arrays import Integers
from mmfa_core.modalities.feedback.population import USERS_A_BLOCK
from mmfa_core.recommender import Events, FittedModel

FIRST_RATINGS = 100  # that a cold item learns from

log = logging.getLogger("mmfa")


@dataclass(frozen=True)
class Snapshot:
    version: int
    trained_revision: int
    revision: int
    model: FittedModel
    catalogue: Catalogue

    def covers(self, record: UserRecord) -> bool:
        return self.version == record.active_version and self.revision >= record.revision


class LiveModel:
    """Each request compares its snapshot with the database's revision, so workers need not talk to each other."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.snapshot: Snapshot | None = None
        self._upcoming: Snapshot | None = None
        self._renewal = threading.Lock()

    def current(self) -> Snapshot:
        return self.with_user(None)[0]

    def if_any(self) -> Snapshot | None:
        try:
            return self.current()
        except NoModelError:
            return None

    def look_ahead(self) -> None:
        """Catch up, and load a version that is still being stored, so that no request waits for the swap."""
        self.if_any()
        with self.database.read() as connection:
            (revision, active), version = read_state(connection), upcoming_version(connection)
            if (held := self._upcoming) is not None and held.version not in (version, active):
                self._upcoming = held = None
            if held is None and version is not None:
                self._upcoming = self._caught_up(connection, _loaded(connection, version), revision)

    def with_user(self, user: str | None) -> tuple[Snapshot, UserRecord]:
        while True:
            record = read_user(self.database, user)
            snapshot = self.snapshot
            if snapshot is None or not snapshot.covers(record):
                snapshot = self._renew()
            if snapshot.version == record.active_version:  # otherwise it was swapped just now
                return snapshot, record

    def histories(self, user_keys: Sequence[int], rows: Integers) -> Iterator[tuple[Sequence[int], Events]]:
        """In blocks, each with its users' keys."""
        for first in range(0, len(user_keys), USERS_A_BLOCK):
            keys = user_keys[first : first + USERS_A_BLOCK]
            yield keys, read_histories(self.database, keys, rows)

    def _renew(self) -> Snapshot:
        with self._renewal, self.database.read() as connection:
            revision, version = read_state(connection)
            if version is None:
                raise NoModelError
            snapshot = self.snapshot
            if snapshot is None or snapshot.version != version:
                upcoming, self._upcoming = self._upcoming, None
                is_loaded = upcoming is not None and upcoming.version == version and upcoming.revision <= revision
                snapshot = upcoming if upcoming and is_loaded else _loaded(connection, version)
                log.info("model loaded", extra={"fields": {"version": version}})
            if snapshot.revision != revision:
                snapshot = self._caught_up(connection, snapshot, revision)
            self.snapshot = snapshot
            return snapshot

    def _caught_up(self, connection: sa.Connection, snapshot: Snapshot, revision: int) -> Snapshot:
        model, entries, to_place = snapshot.model, [], []
        for item in item_store.changed_items(connection, snapshot.revision):
            entries.append(Entry.of(item))
            row = snapshot.catalogue.row_of_key(item.key)
            if max(item.revision, item.rated_revision) > snapshot.trained_revision and (row < 0 or model.cold[row]):
                to_place.append(item)
        catalogue = snapshot.catalogue.updated(entries, item_store.deleted_keys(connection, snapshot.revision))
        if to_place:
            rows = catalogue.rows_by_key[[item.key for item in to_place]]
            raters = {
                row: rater_keys(connection, item.key, FIRST_RATINGS) for row, item in zip(rows, to_place, strict=True)
            }
            first_ratings = self._first_ratings(raters, catalogue)
            model = model.with_items(rows, [item.facts for item in to_place], first_ratings)
        return replace(snapshot, revision=revision, model=model, catalogue=catalogue)

    def _first_ratings(self, raters: dict[int, list[int]], catalogue: Catalogue) -> Iterator[Events]:
        """The raters' histories. Each item hears its own chosen raters only, whichever others are placed with it."""
        stride = len(catalogue.entries)
        chosen = np.array([key * stride + int(row) for row, keys in raters.items() for key in keys], np.int64)
        for keys, histories in self.histories(np.unique(chosen // stride).tolist(), catalogue.rows_by_key):
            pairs = np.array(keys)[histories.users] * stride + histories.items
            yield histories.keep(~np.isin(histories.items, list(raters)) | np.isin(pairs, chosen))


def _loaded(connection: sa.Connection, version: int) -> Snapshot:
    stored = load_version(connection, version)
    return Snapshot(version, stored.revision, -1, stored.model, Catalogue.reserving(stored.item_keys))

"""Keeping a worker's snapshot current. Each request compares it with the database, so workers need not talk."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from mmfa.errors import NoModelError
from mmfa.serving.catalogue import Catalogue
from mmfa.serving.following import Followed
from mmfa.serving.mapped import MappedSnapshots
from mmfa.serving.pacing import PacedJob
from mmfa.serving.snapshot import Snapshot
from mmfa.store.catalogue.item_changes import few_changes
from mmfa.store.catalogue.items import item_batches
from mmfa.store.database import Database, read_state
from mmfa.store.log.histories import NOBODY, UserRecord
from mmfa.store.log.long_histories import UserReader
from mmfa.store.models.versions import upcoming_version

log = logging.getLogger("mmfa")


class LiveModel:
    """The active model version, or else `version`. Workers that are given the same `folder` share its memory."""

    def __init__(self, database: Database, folder: Path | None = None, version: int | None = None) -> None:
        self.database, self._pinned = database, version
        self.snapshot: Snapshot | None = None
        self._users = UserReader(database)
        self._followed, self._following = Followed(), PacedJob(self._follow, "mmfa-following")
        self._joined: tuple[Snapshot, Followed, Snapshot] | None = None  # the last is made of the first two
        self._mapped = MappedSnapshots(folder if version is None else None)
        self._upcoming: Snapshot | None = None
        self._untrained: tuple[int, Catalogue] | None = None
        self._renewal = threading.Lock()
        self._background = ThreadPoolExecutor(1, "mmfa-backlog")

    def current(self, *, exact: bool = False) -> Snapshot:
        return self.with_users([NOBODY], exact=exact)[0]

    def if_any(self) -> Snapshot | None:
        try:
            return self.current()
        except NoModelError:
            return None

    def catalogue(self) -> Catalogue:
        """The current one, whether or not there is a model."""
        if snapshot := self.if_any():
            return snapshot.catalogue
        with self._renewal, self.database.read() as connection:
            revision = read_state(connection)[0]
            if self._untrained is None or self._untrained[0] != revision:
                self._untrained = revision, Catalogue.of(item_batches(connection), np.zeros(0, np.int64))
            return self._untrained[1]

    def with_users(self, users: Sequence[str], *, exact: bool = False) -> tuple[Snapshot, list[UserRecord]]:
        """The users' records, and a snapshot that is at least as new.

        On a busy worker its tail may lack the last moment's votes, unless it has to be `exact`.
        """
        while True:
            records = self.read_users(users)
            snapshot = self._covering(records[0]) or self._renew()
            if snapshot.version == records[0].active_version:  # otherwise it was swapped just now
                break
        for _ in range(2):  # a run that was under way may have begun before the records were read
            if self._waits_for_tail(snapshot, records[0].revision, exact=exact):
                is_first = self._followed.revision < 0
                self._following.run(to_the_end=exact or is_first, is_free=is_first)
        return self._with_tail(snapshot), records

    def read_users(self, users: Sequence[str]) -> list[UserRecord]:
        """Their records, as if this model's version were the active one."""
        records = self._users.read(users)
        if self._pinned in (None, records[0].active_version):
            return records
        return [record._replace(active_version=self._pinned, posterior=None) for record in records]

    def covering(self, record: UserRecord) -> Snapshot | None:
        """The snapshot, unless it lacks something that was written before the record was read. It never waits."""
        snapshot = self._covering(record)
        return (
            None if snapshot is None or self._waits_for_tail(snapshot, record.revision) else self._with_tail(snapshot)
        )

    def _covering(self, record: UserRecord) -> Snapshot | None:
        snapshot = self.snapshot
        if snapshot is None or snapshot.version != record.active_version:
            return None
        if snapshot.revision < record.revision:
            changes = few_changes(self.database, snapshot.revision)
            if changes is None or snapshot.is_touched_by(changes):
                return None
            if self._renewal.acquire(blocking=False):
                if self.snapshot is snapshot:
                    self.snapshot = replace(snapshot, revision=record.revision)
                self._renewal.release()
        return snapshot

    def work_off_backlog(self) -> None:
        """Take in the batches that lists have been let to go without; see `Snapshot`."""
        while len(self._renew(with_step=True).backlog):
            time.sleep(0.001)  # Python's locks are not fair, and a list may be waiting

    def look_ahead(self) -> None:
        """Catch up, and load a version that is still being stored, so that no request waits for the swap."""
        self.if_any()
        with self.database.read() as connection:
            (revision, active), version = read_state(connection), upcoming_version(connection)
            if (held := self._upcoming) is not None and held.version not in (version, active):
                self._upcoming = held = None
            if held is None and version is not None:
                self._upcoming = self._load(connection, version, revision)

    def _waits_for_tail(self, snapshot: Snapshot, revision: int, *, exact: bool = False) -> bool:
        if not self._followed.has_news(revision, snapshot.model.latest_credible()):
            return False
        return exact or self._followed.revision < 0 or self._following.is_worth_waiting_for

    def _follow(self) -> None:
        assert self.snapshot is not None
        followed = self._followed.caught_up(self.database, self.snapshot.model.latest_credible())
        self._with_tail(self.snapshot, followed).model.activity  # noqa: B018  (made here, and not by the first list)
        self._followed = followed

    def _with_tail(self, snapshot: Snapshot, followed: Followed | None = None) -> Snapshot:
        """The tables of the live signals take a millisecond or two to make, so the last ones are kept."""
        followed = followed or self._followed
        if self._joined is not None:
            plain, known, joined = self._joined
            is_same = plain.model is snapshot.model and plain.catalogue is snapshot.catalogue
            if is_same and (known.tail is followed.tail or known.revision > followed.revision):
                return joined if plain is snapshot else replace(snapshot, model=joined.model)
        joined = replace(
            snapshot, model=snapshot.model.with_tail(followed.tail.renumbered(snapshot.catalogue.rows_by_key))
        )
        self._joined = snapshot, followed, joined
        return joined

    def _renew(self, *, with_step: bool = False) -> Snapshot:
        with self._renewal, self.database.read() as connection:
            revision, active = read_state(connection)
            if (version := self._pinned or active) is None:
                raise NoModelError
            snapshot = before = self.snapshot
            if snapshot is None or snapshot.version != version:
                snapshot = self._swap(connection, version, revision)
            if snapshot.revision < revision:
                snapshot = snapshot.caught_up(self.database, connection, revision)
            if with_step:
                snapshot = snapshot.with_less_backlog(self.database, connection)
            elif len(snapshot.backlog) and not (before and len(before.backlog)):
                self._background.submit(self.work_off_backlog)
            self.snapshot = snapshot
            return snapshot

    def _swap(self, connection: sa.Connection, version: int, revision: int) -> Snapshot:
        snapshot, self._upcoming, self._untrained = self._upcoming, None, None
        if snapshot is None or snapshot.version != version:
            snapshot = self._load(connection, version, revision)
        self._mapped.keep_only(version)
        log.info("model loaded", extra={"fields": {"version": version}})
        return snapshot

    def _load(self, connection: sa.Connection, version: int, revision: int) -> Snapshot:
        return self._mapped.get(version, partial(Snapshot.load, self.database, connection, version, revision))

"""Reading users for their lists, without reading a crawler's whole history for each of its requests."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import NamedTuple

from mmfa.store.database import Database
from mmfa.store.log.histories import NOBODY, UserRecord, events_by_key, read_additions, read_users
from mmfa_core.recommender import Digest

_MOST_HELD = 64


class _Held(NamedTuple):
    key: int
    revision: int  # of the database, up to which the digest has the user's events
    digest: Digest  # its items are keys, so it outlives a model version


class UserReader:
    """It holds the digests of the latest users with long histories, and reads only what they have done since."""

    def __init__(self, database: Database) -> None:
        self._database, self._lock = database, threading.Lock()
        self._held: dict[str, _Held] = {}  # by the id that was asked for, the least recently used first

    def read(self, ids: Sequence[str]) -> list[UserRecord]:
        """What `read_users` gives, with a digest in place of each long history."""
        known = {user: record for user in self._held.keys() & set(ids) if (record := self._caught_up(user))}
        # These are read last, so that every record has a revision which covers all of them.
        records = read_users(self._database, [NOBODY if user in known else user for user in ids])
        for user, record in zip(ids, records, strict=True):
            if record.history.is_long and user not in known:
                known[user] = self._hold(user, record, Digest.of(events_by_key(record)))
        return [
            known[user]._replace(revision=own.revision, active_version=own.active_version) if user in known else own
            for user, own in zip(ids, records, strict=True)
        ]

    def _caught_up(self, user: str) -> UserRecord | None:
        """None if their history has to be read anew."""
        held = self._held.get(user)
        if held is None or (record := read_additions(self._database, user, held.key, held.revision)) is None:
            with self._lock:
                self._held.pop(user, None)
            return None
        digest = held.digest.extended(events_by_key(record)) if record.history.events else held.digest
        return self._hold(user, record, digest)

    def _hold(self, user: str, record: UserRecord, digest: Digest) -> UserRecord:
        assert record.key is not None
        with self._lock:
            self._held.pop(user, None)
            self._held[user] = _Held(record.key, record.revision, digest)
            if len(self._held) > _MOST_HELD:
                del self._held[next(iter(self._held))]
        return record.with_digest(digest)

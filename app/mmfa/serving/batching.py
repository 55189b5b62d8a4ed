"""Reading users for an event loop, in the way that costs least on each database."""

from __future__ import annotations

import asyncio

from mmfa.serving.live import LiveModel
from mmfa.serving.snapshot import Snapshot
from mmfa.store.histories import UserRecord, read_user

_USERS_A_READ = 64


class UserReader:
    """Each read starts after its request has come, so whatever was written before that counts."""

    def __init__(self, live: LiveModel) -> None:
        self._live = live
        self._waiting: list[tuple[str, asyncio.Future[tuple[Snapshot, UserRecord]]]] = []
        self._reading: asyncio.Task[None] | None = None

    async def read(self, user: str) -> tuple[Snapshot, UserRecord]:
        # A read of SQLite never waits, and takes less time than a hand-over to a thread.
        if self._live.database.dialect.is_embedded:
            record = read_user(self._live.database, user)
            if snapshot := self._live.covering(record):
                return snapshot, record
        future = asyncio.get_running_loop().create_future()
        self._waiting.append((user, future))
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(self._read_in_batches())
        return await future

    async def _read_in_batches(self) -> None:
        """The requests that come during one round trip to the database share the next."""
        while self._waiting:
            batch, self._waiting = self._waiting[:_USERS_A_READ], self._waiting[_USERS_A_READ:]
            try:
                snapshot, records = await asyncio.to_thread(self._live.with_users, [user for user, _ in batch])
            except Exception as error:
                for _, future in batch:
                    if not future.done():
                        future.set_exception(error)
                continue
            for (_, future), record in zip(batch, records, strict=True):
                if not future.done():
                    future.set_result((snapshot, record))

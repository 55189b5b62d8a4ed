"""Dynamic batching of lists, for an event loop.

Much of the cost of a list is for each call, to the database and to the kernels, and not for each user. So the requests
that are waiting are answered together. None waits for one that has not yet arrived.
"""

from __future__ import annotations

import asyncio
from typing import NamedTuple

from mmfa.errors import InvalidInputError
from mmfa.serving.lists import Asked, Json, user_lists
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.store.log.histories import UserRecord, read_users

_LISTS_A_BATCH = 16
_LONGEST_QUICK_LIST, _LONGEST_WITHIN_SHORTLIST = 100, 30
_MOST_ITEMS_SCORED = 30_000  # which takes some 10 ms


class _Request(NamedTuple):
    user: str
    query: ListQuery
    future: asyncio.Future[Json]  # done early if the request is cancelled

    def fail(self, error: Exception) -> None:
        if not self.future.done():
            self.future.set_exception(error)


class ListBatcher:
    """A batch is read after its requests have come, so whatever was written before them counts."""

    def __init__(self, live: LiveModel) -> None:
        self._live = live
        self._waiting: list[_Request] = []
        self._workers: set[asyncio.Task[None]] = set()
        # While one batch waits for a database server, another is ranked.
        self._most_workers = 1 if live.database.dialect.is_embedded else 2

    def is_quick(self, query: ListQuery) -> bool:
        """Whether the list can be ranked on the event loop, where every other request waits for it."""
        end, snapshot = query.offset + query.n, self._live.snapshot
        if query.explain or not query.options.is_plain or end > _LONGEST_QUICK_LIST:
            return False
        may_score_all = bool(query.conditions or query.cold or query.exclude) or end > _LONGEST_WITHIN_SHORTLIST
        return not (may_score_all and snapshot and len(snapshot.catalogue) > _MOST_ITEMS_SCORED)

    async def recommend(self, user: str, query: ListQuery) -> Json:
        """What `lists.recommend` gives, for a query that `is_quick`."""
        future: asyncio.Future[Json] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Request(user, query, future))
        self._workers = {worker for worker in self._workers if not worker.done()}
        if len(self._workers) < self._most_workers:
            self._workers.add(asyncio.create_task(self._work()))
        return await future

    async def _work(self) -> None:
        while self._waiting:
            await self._let_requests_in()
            batch, self._waiting = self._waiting[:_LISTS_A_BATCH], self._waiting[_LISTS_A_BATCH:]
            if not batch:  # the other worker took them
                return
            try:
                self._answer(batch, *await self._read([request.user for request in batch]))
            except Exception as error:
                for request in batch:
                    request.fail(error)

    async def _let_requests_in(self) -> None:
        """Turn the event loop until it brings no more. That also lets the last batch's answers out."""
        count = 0
        while count < min(len(self._waiting), _LISTS_A_BATCH):
            count = len(self._waiting)
            await asyncio.sleep(0)  # in which the sockets are read
            await asyncio.sleep(0)  # in which their requests reach this queue

    def _answer(self, batch: list[_Request], snapshot: Snapshot, records: list[UserRecord]) -> None:
        valid = []
        for request, record in zip(batch, records, strict=True):
            try:
                valid.append((request, record, Asked(request.user, request.query, snapshot.eligible(request.query))))
            except InvalidInputError as error:
                request.fail(error)
        if valid:
            requests, own_records, asked = zip(*valid, strict=True)
            for request, answer in zip(requests, user_lists(self._live, snapshot, own_records, asked), strict=True):
                if not request.future.done():
                    request.future.set_result(answer)

    async def _read(self, users: list[str]) -> tuple[Snapshot, list[UserRecord]]:
        # A read of SQLite never waits, and takes less time than a hand-over to a thread.
        if self._live.database.dialect.is_embedded:
            records = read_users(self._live.database, users)
            if snapshot := self._live.covering(records[0]):
                return snapshot, records
        return await asyncio.to_thread(self._live.with_users, users)

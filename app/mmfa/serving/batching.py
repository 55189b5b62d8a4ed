"""Dynamic batching of lists, for an event loop.

Much of the cost of a list is for each call, to the database and to the kernels, and not for each user. So the requests
that are waiting are answered together. None waits for one that has not yet arrived.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from mmfa.errors import AppError, InvalidInputError
from mmfa.serving.lists import Asked, Json, user_lists
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.store.database import Database
from mmfa.store.log.histories import UserRecord

Request = TypeVar("Request")
Answer = TypeVar("Answer")
Other = TypeVar("Other")

_LISTS_A_BATCH = 16
_LONGEST_QUICK_LIST, _LONGEST_WITHIN_SHORTLIST = 100, 30
_MOST_ITEMS_SCORED = 30_000  # which takes some 10 ms


class Batcher(Generic[Request, Answer]):
    """Hands the waiting requests to `answer`, which gives each one's answer, or the error that is its alone.

    A batch is read after its requests have come, so whatever was written before them counts.
    """

    def __init__(
        self, answer: Callable[[Sequence[Request]], Awaitable[Sequence[Answer | Exception]]], database: Database
    ) -> None:
        self._answer = answer
        self._waiting: list[tuple[Request, asyncio.Future[Answer]]] = []
        self._workers: set[asyncio.Task[None]] = set()
        # While one batch waits for a database server, another is ranked.
        self._most_workers = 1 if database.dialect.is_embedded else 2

    async def ask(self, request: Request) -> Answer:
        future: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._waiting.append((request, future))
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
                outcomes = await self._answer([request for request, _ in batch])
            except Exception as error:
                outcomes = [error] * len(batch)
            for (_, future), outcome in zip(batch, outcomes, strict=True):
                if not future.done():  # it is done early if the request is cancelled
                    future.set_exception(outcome) if isinstance(outcome, Exception) else future.set_result(outcome)

    async def _let_requests_in(self) -> None:
        """Turn the event loop until it brings no more. That also lets the last batch's answers out."""
        count = 0
        while count < min(len(self._waiting), _LISTS_A_BATCH):
            count = len(self._waiting)
            await asyncio.sleep(0)  # in which the sockets are read
            await asyncio.sleep(0)  # in which their requests reach this queue


class ListBatcher:
    """Users' lists, in batches."""

    def __init__(self, live: LiveModel) -> None:
        self._live = live
        self._batcher: Batcher[tuple[str, ListQuery], Json] = Batcher(self._answer, live.database)

    def is_quick(self, query: ListQuery) -> bool:
        return is_quick(query, self._live.snapshot)

    async def recommend(self, user: str, query: ListQuery) -> Json:
        """What `lists.recommend` gives, for a query that `is_quick`."""
        return await self._batcher.ask((user, query))

    async def _answer(self, batch: Sequence[tuple[str, ListQuery]]) -> list[Json | AppError]:
        snapshot, records, _ = await read_batch(self._live, [user for user, _ in batch], lambda: None)
        outcomes: dict[int, Json | AppError] = {}
        valid: dict[int, Asked] = {}
        for place, (user, query) in enumerate(batch):
            try:
                valid[place] = Asked(user, query, snapshot.eligible(query))
            except InvalidInputError as error:
                outcomes[place] = error
        if valid:
            lists = user_lists(self._live, snapshot, [records[place] for place in valid], list(valid.values()))
            outcomes.update(zip(valid, lists, strict=True))
        return [outcomes[place] for place in range(len(batch))]


def is_quick(query: ListQuery, snapshot: Snapshot | None) -> bool:
    """Whether the list can be ranked on the event loop, where every other request waits for it."""
    end = query.offset + query.n
    if query.explain or not query.options.is_plain or end > _LONGEST_QUICK_LIST:
        return False
    if query.approximate:
        return True
    may_score_all = bool(query.conditions or query.cold or query.exclude) or end > _LONGEST_WITHIN_SHORTLIST
    return not (may_score_all and snapshot and len(snapshot.catalogue) > _MOST_ITEMS_SCORED)


async def read_batch(
    live: LiveModel, users: list[str], read_other: Callable[[], Other]
) -> tuple[Snapshot, list[UserRecord], Other]:
    """The users' records, a snapshot that is as new, and whatever else the batch needs of the database."""
    # A read of SQLite never waits, and takes less time than a hand-over to a thread.
    if live.database.dialect.is_embedded:
        records = live.read_users(users)
        if snapshot := live.covering(records[0]):
            return snapshot, records, read_other()
    return await asyncio.to_thread(lambda: (*live.with_users(users), read_other()))

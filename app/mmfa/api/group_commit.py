"""Group commit: the requests that are waiting to write share one transaction.

Most of the cost of a small write is for each transaction: its statements, and the wait for the disk. A group pays that
once. No request waits for one that has not yet arrived, and none is answered before its group is durable.
"""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractContextManager, asynccontextmanager
from typing import Generic, NamedTuple, TypeVar

import sqlalchemy as sa

from mmfa.api.write_queue import BusyError, WriteQueue
from mmfa.domain import limits
from mmfa.errors import StorageError
from mmfa.store.database import Change, Database, next_change

Submission = TypeVar("Submission")
Stored = TypeVar("Stored")

_MOST_ROWS_ON_THE_LOOP = 200  # a few milliseconds' work, for which every other request waits


class _Member(NamedTuple, Generic[Submission, Stored]):
    submission: Submission
    rows: int
    answer: asyncio.Future[Stored]  # done early if the request is cancelled

    def settle(self, outcome: Stored | Exception) -> None:
        if self.answer.done():
            return
        if isinstance(outcome, Exception):
            self.answer.set_exception(outcome)
        else:
            self.answer.set_result(outcome)


class GroupCommit(Generic[Submission, Stored]):
    """For one kind of write, on one event loop.

    `store` writes several requests' submissions in one change, and gives an outcome for each. It may refuse one that it
    has written nothing of, by giving an exception as its outcome. If it raises, the group is rolled back and tried in
    halves, so that in the end only the request at fault fails.
    """

    def __init__(
        self,
        database: Database,
        queue: WriteQueue,
        store: Callable[[Change, Sequence[Submission]], Sequence[Stored | Exception]],
    ) -> None:
        self._database, self._queue, self._store = database, queue, store
        self._open: list[_Member[Submission, Stored]] | None = None  # the group that a request can still join
        self._tasks: set[asyncio.Task[None]] = set()  # the event loop keeps only weak references

    async def submit(self, submission: Submission, rows: int) -> Stored:
        """What `store` gave for it, once that is committed."""
        member: _Member[Submission, Stored] = _Member(submission, rows, asyncio.get_running_loop().create_future())
        if self._open is not None and _rows(self._open) + rows <= limits.BATCH:
            with self._queue.place():
                self._open.append(member)
                return await member.answer
        self._open = [member]
        task = asyncio.create_task(self._commit_in_turn(self._open))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return await member.answer

    async def _commit_in_turn(self, group: list[_Member[Submission, Stored]]) -> None:
        try:
            async with self._queue.turn():
                await self._commit(group)
        except BusyError as error:
            self._settle(group, [error] * len(group))

    async def _commit(self, group: list[_Member[Submission, Stored]]) -> None:
        try:
            async with _in_threads(self._database.write()) as connection:
                self._close(group)
                # Each statement gives up the GIL, which a thread is slow to win back from a busy event loop. SQLite's
                # statements wait for nothing once the transaction has begun, so a few are better run on the loop.
                if self._database.dialect.is_embedded and _rows(group) <= _MOST_ROWS_ON_THE_LOOP:
                    outcomes = self._write(connection, group)
                else:
                    outcomes = await asyncio.to_thread(self._write, connection, group)
        except Exception as error:
            if isinstance(error, StorageError) or len(group) == 1:
                self._settle(group, [error] * len(group))
            else:
                self._close(group)
                await self._commit(group[: len(group) // 2])
                await self._commit(group[len(group) // 2 :])
        else:
            self._settle(group, outcomes)

    def _write(
        self, connection: sa.Connection, group: list[_Member[Submission, Stored]]
    ) -> Sequence[Stored | Exception]:
        outcomes = self._store(next_change(connection), [member.submission for member in group])
        if all(isinstance(outcome, Exception) for outcome in outcomes):
            connection.rollback()  # a new revision would make a scheduled retrain due
        return outcomes

    def _close(self, group: list[_Member[Submission, Stored]]) -> None:
        if self._open is group:
            self._open = None

    def _settle(self, group: list[_Member[Submission, Stored]], outcomes: Sequence[Stored | Exception]) -> None:
        self._close(group)
        for member, outcome in zip(group, outcomes, strict=True):
            member.settle(outcome)


def _rows(group: Sequence[_Member[Submission, Stored]]) -> int:
    return sum(member.rows for member in group)


@asynccontextmanager
async def _in_threads(transaction: AbstractContextManager[sa.Connection]) -> AsyncIterator[sa.Connection]:
    """Begin and end a transaction off the event loop: the one may wait for a lock, and the other for the disk."""
    connection = await asyncio.to_thread(transaction.__enter__)
    try:
        yield connection
    except BaseException as error:
        await asyncio.to_thread(transaction.__exit__, type(error), error, error.__traceback__)
        raise
    await asyncio.to_thread(transaction.__exit__, None, None, None)

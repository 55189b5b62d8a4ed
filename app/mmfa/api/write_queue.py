"""Bounding the writes that wait for the database."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager, contextmanager

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mmfa.api.methods import METHODS_WITH_BODY
from mmfa.api.problems import problem
from mmfa.errors import AppError
from mmfa.store import database
from mmfa.store.dialects.base import LOCKED

_NEVER_QUEUED = ("/recommend", "/predict", "/shelves", "/admin")  # those that only read, and the operator's


class BusyError(AppError):
    status = 503


class WriteQueue:
    """Gives writes their turns one at a time, since the database takes no more.

    The others wait here, where they hold neither a thread nor a connection that a read may need.
    """

    def __init__(self, most_waiting: int) -> None:
        self._most_waiting, self._waiting = most_waiting, 0
        self._turn = asyncio.Lock()

    @contextmanager
    def place(self) -> Iterator[None]:
        """Count as a waiting write. Raises `BusyError` if the queue is full."""
        if self._waiting >= self._most_waiting:
            raise BusyError(f"{self._waiting} writes are waiting already: try again, and send many in one request")
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Be the only write. Raises `BusyError` if the queue is full, or the turn does not come in time."""
        try:
            with self.place():
                async with asyncio.timeout(database.LOCK_WAIT_SECONDS):
                    await self._turn.acquire()
        except TimeoutError:
            raise BusyError(LOCKED) from None
        try:
            yield
        finally:
            self._turn.release()


class QueuedWrites:
    """Runs each writing request in its turn, except for the paths in `grouped`, which share turns by themselves."""

    def __init__(self, app: ASGIApp, queue: WriteQueue, grouped: Collection[str]) -> None:
        self._app, self._queue, self._grouped = app, queue, grouped

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not _is_write(scope) or scope["path"] in self._grouped:
            return await self._app(scope, receive, send)
        answer: list[Message] = []

        async def keep(message: Message) -> None:
            answer.append(message)

        try:
            async with self._queue.turn():
                await self._app(scope, receive, keep)
        except BusyError as error:
            return await problem(error.status, str(error))(scope, receive, send)
        for message in answer:  # after the turn, which a slow client would hold up
            await send(message)
        return None


def _is_write(scope: Scope) -> bool:
    return scope.get("method") in (*METHODS_WITH_BODY, "DELETE") and not scope["path"].startswith(_NEVER_QUEUED)

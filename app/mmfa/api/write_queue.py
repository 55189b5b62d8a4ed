"""Bounding the writes that wait for the database."""

from __future__ import annotations

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mmfa.api.methods import METHODS_WITH_BODY
from mmfa.api.problems import problem
from mmfa.store import database
from mmfa.store.dialects.base import LOCKED

_NEVER_QUEUED = ("/recommend", "/predict", "/admin")  # two that only read, and the operator's


class WriteQueue:
    """Lets one write through at a time, since the database takes no more.

    The others wait here, where they hold neither a thread nor a connection that a read may need.
    """

    def __init__(self, app: ASGIApp, most_waiting: int) -> None:
        self._app, self._most_waiting = app, most_waiting
        self._turn, self._waiting = asyncio.Lock(), 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not _is_write(scope):
            return await self._app(scope, receive, send)
        if self._waiting >= self._most_waiting:
            detail = f"{self._waiting} writes are waiting already: try again, and send many in one request"
            return await problem(503, detail)(scope, receive, send)
        if not await self._take_turn():
            return await problem(503, LOCKED)(scope, receive, send)
        answer: list[Message] = []

        async def keep(message: Message) -> None:
            answer.append(message)

        try:
            await self._app(scope, receive, keep)
        finally:
            self._turn.release()
        for message in answer:  # after the turn, which a slow client would hold up
            await send(message)
        return None

    async def _take_turn(self) -> bool:
        self._waiting += 1
        try:
            async with asyncio.timeout(database.LOCK_WAIT_SECONDS):
                return await self._turn.acquire()
        except TimeoutError:
            return False
        finally:
            self._waiting -= 1


def _is_write(scope: Scope) -> bool:
    return scope.get("method") in (*METHODS_WITH_BODY, "DELETE") and not scope["path"].startswith(_NEVER_QUEUED)

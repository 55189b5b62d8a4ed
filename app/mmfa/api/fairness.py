"""Middleware that keeps one client's requests from stalling the others'."""

from __future__ import annotations

import asyncio
from concurrent.futures import ThreadPoolExecutor

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mmfa.api.gate import LARGE_BODY_BYTES, replay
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
        try:
            answer = await _answer(self._app, scope, receive)
        finally:
            self._turn.release()
        return await _send_all(answer, send)  # after the turn, which a slow client would hold up

    async def _take_turn(self) -> bool:
        self._waiting += 1
        try:
            async with asyncio.timeout(database.LOCK_WAIT_SECONDS):
                return await self._turn.acquire()
        except TimeoutError:
            return False
        finally:
            self._waiting -= 1


class LargeBodies:
    """Answers a request with a large body on a thread, with an event loop of its own.

    FastAPI parses and validates a body on the event loop, where every other request would wait for it.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._threads = app, ThreadPoolExecutor(2, "mmfa-large-body")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") not in METHODS_WITH_BODY:
            return await self._app(scope, receive, send)
        body = (await receive())["body"]  # whole, from the gate
        if len(body) < LARGE_BODY_BYTES:
            return await self._app(scope, replay(body), send)
        answering = _answer(self._app, scope, replay(body))
        answer = await asyncio.get_running_loop().run_in_executor(self._threads, asyncio.run, answering)
        return await _send_all(answer, send)


def _is_write(scope: Scope) -> bool:
    return scope.get("method") in (*METHODS_WITH_BODY, "DELETE") and not scope["path"].startswith(_NEVER_QUEUED)


async def _answer(app: ASGIApp, scope: Scope, receive: Receive) -> list[Message]:
    messages: list[Message] = []

    async def keep(message: Message) -> None:
        messages.append(message)

    await app(scope, receive, keep)
    return messages


async def _send_all(messages: list[Message], send: Send) -> None:
    for message in messages:
        await send(message)

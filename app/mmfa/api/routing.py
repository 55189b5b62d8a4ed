"""A router whose routes keep answering others while they work on one client's large body."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute

from mmfa.api.gate import BODY_SIZE, LARGE_BODY_BYTES

Result = TypeVar("Result")

_threads = ThreadPoolExecutor(2, "mmfa-large-body")


def parse_large(text: bytes) -> Any:
    # The parser keeps Python's global lock until it ends, unless it calls back into Python.
    return json.loads(text, object_hook=lambda members: members)


async def run_aside(work: Callable[..., Result], *arguments: object) -> Result:
    """In one of the few threads that are kept for large bodies."""
    return await asyncio.get_running_loop().run_in_executor(_threads, work, *arguments)


class _LargeRequest(Request):
    async def json(self) -> Any:
        return parse_large(await self.body())


class _Route(APIRoute):
    """FastAPI parses and validates on the event loop, so a large body gets a thread with a loop of its own."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_aside_if_large(request: Request) -> Response:
            if request.scope.get(BODY_SIZE, 0) < LARGE_BODY_BYTES:
                return await handle(request)
            answering = handle(_LargeRequest(request.scope, request.receive))
            return await run_aside(asyncio.run, answering)

        return handle_aside_if_large


Router = partial(APIRouter, route_class=_Route)

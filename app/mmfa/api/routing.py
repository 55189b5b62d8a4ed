"""A router whose routes keep answering others while they work on one client's large body."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute

from mmfa.api.gate import BODY_SIZE, LARGE_BODY_BYTES

_threads = ThreadPoolExecutor(2, "mmfa-large-body")


class _LargeRequest(Request):
    async def json(self) -> Any:
        # The parser keeps Python's global lock until it ends, unless it calls back into Python.
        return json.loads(await self.body(), object_hook=lambda members: members)


class _Route(APIRoute):
    """FastAPI parses and validates on the event loop, so a large body gets a thread with a loop of its own."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_aside_if_large(request: Request) -> Response:
            if request.scope.get(BODY_SIZE, 0) < LARGE_BODY_BYTES:
                return await handle(request)
            answering = handle(_LargeRequest(request.scope, request.receive))
            return await asyncio.get_running_loop().run_in_executor(_threads, asyncio.run, answering)

        return handle_aside_if_large


Router = partial(APIRouter, route_class=_Route)

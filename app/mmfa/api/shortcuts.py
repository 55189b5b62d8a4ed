"""A quick way into the busiest routes, where FastAPI's routing and dependencies would cost more than their work."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from fastapi import Request, Response
from starlette.routing import compile_path
from starlette.types import ASGIApp, Receive, Scope, Send

from mmfa.api.problems import REFUSALS, answer_error


class Shortcut(NamedTuple):
    """An ordinary route with the same method and path describes it, and answers the path's other methods."""

    method: str
    path: str
    endpoint: Callable[[Request], Awaitable[Response]]


class Shortcuts:
    """The innermost layer. It calls a matching shortcut itself, and hands any other request on."""

    def __init__(self, app: ASGIApp, shortcuts: Sequence[Shortcut]) -> None:
        self._app = app
        self._patterns = [(shortcut, compile_path(shortcut.path)[0]) for shortcut in shortcuts]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for shortcut, pattern in self._patterns:
            if shortcut.method == scope.get("method") and (found := pattern.match(scope["path"])):
                scope["route"], scope["path_params"] = shortcut, found.groupdict()  # the metrics count by route
                request = Request(scope, receive)
                try:
                    response = await shortcut.endpoint(request)
                except REFUSALS as error:
                    response = await answer_error(request, error)
                return await response(scope, receive, send)
        return await self._app(scope, receive, send)

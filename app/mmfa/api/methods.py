"""The HTTP methods that a path takes."""

from __future__ import annotations

from fastapi import Request
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
METHODS_WITH_BODY = ("POST", "PUT", "PATCH")


class HeadAsGet:
    """Routes HEAD as GET. The HTTP server still sees HEAD, and so sends the headers alone."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            return await self._app(scope, receive, send)
        as_get = {**scope, "method": "GET"}
        await self._app(as_get, receive, send)
        scope["route"] = as_get.get("route")  # for the metrics
        return None


def allowed_methods(request: Request) -> list[str]:
    """For `Allow`. Starlette names those of the first route with the path, though several routes may share it."""

    def is_routed(method: str) -> bool:
        scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
        return any(route.matches(scope)[0] == Match.FULL for route in request.app.router.routes)

    is_static = request.scope["root_path"] != request.scope.get("app_root_path", request.scope["root_path"])
    return ["GET", "HEAD"] if is_static else list(filter(is_routed, METHODS))

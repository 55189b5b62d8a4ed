"""Which pages may read the answers."""

from __future__ import annotations

from collections.abc import Sequence

from fastapi.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from mmfa.api.public.guard import is_public_route

_PREFLIGHT_SECONDS = 7200  # the longest that Chromium remembers one


class CrossOrigin:
    """Opens every route to the origins given. With none given, it opens the public token's routes to any page.

    That gives nothing away: the token is public, and mmfa reads no cookies that a foreign page could borrow.
    """

    def __init__(self, app: ASGIApp, origins: Sequence[str]) -> None:
        self._app, self._opens_every_route = app, bool(origins)
        self._opened = CORSMiddleware(
            app,
            allow_origins=origins or ["*"],
            allow_methods=["*"],
            allow_headers=["Authorization", "Content-Type"],
            expose_headers=["Retry-After"],
            max_age=_PREFLIGHT_SECONDS,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        is_opened = self._opens_every_route or is_public_route("GET", path) or is_public_route("POST", path)
        await (self._opened if is_opened else self._app)(scope, receive, send)

"""What a request must pass before it reaches a route: host, token, content type, size and shape."""

from __future__ import annotations

import asyncio
import hashlib
import hmac
import re
from urllib.parse import unquote

from fastapi import Response
from pydantic import SecretStr
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mmfa.api.json_shape import shape_flaw
from mmfa.api.methods import METHODS_WITH_BODY
from mmfa.api.problems import problem, problem_of
from mmfa.api.public.guard import PublicGuard, is_public_route, query_of
from mmfa.api.settings import ServerSettings, is_loopback, token_bytes
from mmfa.domain import limits
from mmfa.errors import AppError

BODY_SIZE = "mmfa.body_size"  # a key in the scope
LARGE_BODY_BYTES = 2**16  # from here on, a body is not worked on in the event loop

# The console's and the reference's own files hold no data, and a browser cannot send a token for a page.
_OPEN_PATHS = ("/", "/docs", "/openapi.json", "/mmfa.js", "/health/live", "/health/ready")
_JSON_TYPES = (b"application/json", b"application/merge-patch+json")
_PUBLIC_TYPES = (*_JSON_TYPES, b"text/plain")  # which a page may send without a preflight, even as it closes
_PORT = re.compile(r":\d*$")


def is_open(path: str) -> bool:
    return path in _OPEN_PATHS or path.startswith("/static/")


class Gate:
    def __init__(self, app: ASGIApp, settings: ServerSettings) -> None:
        self._app = app
        self._admin, self._api = _digest_of(settings.admin_token), _digest_of(settings.api_token)
        self._public = _digest_of(settings.public_token)
        self._guard = PublicGuard(settings) if settings.public_token and settings.api_token else None
        self._hosts = {host.lower() for host in settings.allowed_hosts}
        # A page elsewhere can point its own name at 127.0.0.1, and then read whatever no token guards.
        self._checks_host = bool(self._hosts) or (is_loopback(settings.host) and self._api is None)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        admitted = await self._admit(scope, receive)
        if isinstance(admitted, Response):
            return await admitted(scope, receive, send)
        if scope["method"] in METHODS_WITH_BODY:
            receive, scope[BODY_SIZE] = _replay(admitted), len(admitted)
        return await self._app(scope, receive, send)

    async def _admit(self, scope: Scope, receive: Receive) -> bytes | Response:
        """The body to hand on, or the refusal."""
        headers, has_body = dict(scope["headers"]), scope["method"] in METHODS_WITH_BODY
        if refusal := _keep_slashes_encoded(scope) or self._check_host(headers):
            return refusal
        if self._guard is None or not self._has_public_token(scope, headers):
            refusal = self._check_token(scope["path"], headers)
            return refusal or (await _read_body(headers, receive, limits.BODY_BYTES, _JSON_TYPES) if has_body else b"")
        if not is_public_route(scope["method"], scope["path"]):
            return problem(403, "Authorization: the public token opens only the shelves and POST /events")
        body = await _read_body(headers, receive, limits.PUBLIC_BODY_BYTES, _PUBLIC_TYPES) if has_body else b""
        try:
            return body if isinstance(body, Response) else self._guard.admit(scope, body)
        except AppError as error:
            return problem_of(error)

    def _has_public_token(self, scope: Scope, headers: dict[bytes, bytes]) -> bool:
        """Only this token may be in the query: a URL ends up in logs, and a beacon can set no header."""
        if is_open(scope["path"]):
            return False
        return _is_token(_bearer(headers) or dict(query_of(scope)).get("token", "").encode(), self._public)

    def _check_host(self, headers: dict[bytes, bytes]) -> Response | None:
        if not self._checks_host:
            return None
        host = _PORT.sub("", headers.get(b"host", b"").decode("latin-1")).lower()
        if host == "127.0.0.1" or host in self._hosts or is_loopback(host):
            return None
        return problem(400, "Host: this server does not answer to that name; MMFA_ALLOWED_HOSTS adds one")

    def _check_token(self, path: str, headers: dict[bytes, bytes]) -> Response | None:
        needs_admin = path.startswith("/admin")
        if not needs_admin and (self._api is None or is_open(path)):
            return None
        is_admin, is_api = (_is_token(_bearer(headers), known) for known in (self._admin, self._api))
        if is_admin or (is_api and not needs_admin):
            return None
        if is_api:
            return problem(403, "Authorization: this route needs the admin token")
        detail = f"Authorization: send `Bearer` and the {'admin' if needs_admin else 'API'} token"
        return problem(401, detail, {"WWW-Authenticate": "Bearer"})


def _digest_of(token: SecretStr | None) -> bytes | None:
    return None if token is None else hashlib.sha256(token_bytes(token)).digest()


def _bearer(headers: dict[bytes, bytes]) -> bytes:
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    return token.strip() if scheme.lower() == b"bearer" else b""


def _is_token(given: bytes, digest: bytes | None) -> bool:
    """Compares digests, so that not even the length shows in the time."""
    return bool(given) and hmac.compare_digest(hashlib.sha256(given).digest(), digest or b"")


def _keep_slashes_encoded(scope: Scope) -> Response | None:
    """An id may hold `/`, so route on a path in which that and `%` are still escaped. `PathId` undoes it."""
    if b"%" in scope["raw_path"]:
        try:
            parts = [unquote(part, errors="strict") for part in scope["raw_path"].decode().split("/")]
        except UnicodeDecodeError:
            return problem(422, "path: it is not percent-encoded UTF-8")
        scope["path"] = "/".join(part.replace("%", "%25").replace("/", "%2F") for part in parts)
    return None


async def _read_body(
    headers: dict[bytes, bytes], receive: Receive, most_bytes: int, types: tuple[bytes, ...]
) -> bytes | Response:
    if int(headers.get(b"content-length", 0)) > most_bytes:
        return _too_large(most_bytes)
    body, more = bytearray(), True
    while more:
        message = await receive()
        if message["type"] == "http.disconnect":
            return problem(400, "body: the connection closed before its end")
        body += message.get("body", b"")
        more = message.get("more_body", False)
        if len(body) > most_bytes:
            return _too_large(most_bytes)
    # A foreign page can post a form or plain text without the browser asking first, but not JSON.
    if body and headers.get(b"content-type", b"").partition(b";")[0].strip().lower() not in types:
        return problem(415, "Content-Type: it must be application/json")
    whole = bytes(body)
    flaw = shape_flaw(whole) if len(whole) < LARGE_BODY_BYTES else await asyncio.to_thread(shape_flaw, whole)
    return problem(422, f"body: {flaw}") if flaw else whole


def _too_large(most_bytes: int) -> Response:
    return problem(413, f"body: it is over {most_bytes:,} bytes; send it in parts")


def _replay(body: bytes) -> Receive:
    """Hands a body that has been read to the next layer."""

    async def receive() -> Message:
        return {"type": "http.request", "body": body}

    return receive

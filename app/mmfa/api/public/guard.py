"""Admitting a request that bears the public token.

This runs in the gate, before routing, so it holds whichever route answers. The route gets the query and the body as
they were read here, written out again, so the two cannot read them differently.
"""

from __future__ import annotations

import hmac
import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any
from urllib.parse import parse_qsl, urlencode

import orjson
from pydantic import BaseModel, Field
from starlette.types import Scope

from mmfa.api.public.events import public_events
from mmfa.api.public.rate_limit import RateLimit, subscriber_of
from mmfa.api.settings import ServerSettings, token_bytes
from mmfa.domain import limits
from mmfa.domain.fields import VISITOR_PREFIX, Id, validated
from mmfa.errors import ForbiddenError, InvalidInputError

IS_PUBLIC = "mmfa.is_public"  # a key in the scope

_ONE_SHELF = re.compile(r"/shelves/[^/]+")
_POSTED_TO = ("/events", "/shelves")
_CREDENTIALS = ("token", "signature")


class _ShelfRequest(BaseModel):
    """The parts of a request for shelves that say who asks and what it costs. The route reads the rest."""

    user: Id | None = None
    shelves: list[Any] = Field(default_factory=list)
    n: int | None = Field(None, le=limits.PUBLIC_LIST_LENGTH)
    offset: int | None = Field(None, le=limits.PUBLIC_OFFSET)


def is_public_route(method: str, path: str) -> bool:
    if method == "POST":
        return path in _POSTED_TO
    return method in ("GET", "HEAD") and _ONE_SHELF.fullmatch(path) is not None


def query_of(scope: Scope) -> list[tuple[str, str]]:
    return parse_qsl(scope["query_string"].decode(errors="replace"), keep_blank_values=True)


class PublicGuard:
    def __init__(self, settings: ServerSettings) -> None:
        self._key, self._event_types = token_bytes(settings.api_token), settings.public_events
        self._by_visitor = RateLimit("visitor", settings.visitor_limit, self._key, settings.shared_folder)
        self._by_address = RateLimit("address", settings.address_limit, self._key, settings.shared_folder)
        self._trusts_a_proxy = bool(settings.trusted_proxies)

    def admit(self, scope: Scope, body: bytes) -> bytes:
        """Raise an `AppError`, or else rewrite the scope for the route and return the body for it."""
        query = query_of(scope)
        options = _last_values(query)
        content = _parsed(body) if scope["method"] == "POST" else options
        if scope["path"] == "/events":
            if options.get("unknown_items") == "create":
                raise ForbiddenError("unknown_items: the public token cannot create an item")
            content = public_events(content, self._event_types)
            costs = Counter(event["user"] for event in content)
        else:
            costs = _costs_of_shelves(content)
        users = {user: cost for user, cost in costs.items() if user is not None}
        # Signatures first, or a stranger could use up a customer's allowance.
        self._check_signatures(users, options.get("signature", ""))
        self._limit_rate(users, {self._address_of(scope): max(costs.total(), 1)})
        return _rewrite(scope, query, content)

    def _check_signatures(self, users: Iterable[str], signature: str) -> None:
        for user in users:
            if user.startswith(VISITOR_PREFIX):
                continue
            expected = hmac.new(self._key, user.encode(), "sha256").hexdigest()
            if not hmac.compare_digest(signature.lower().encode(), expected.encode()):
                needed = "the hex HMAC-SHA256 of the id, keyed by the API token"
                raise ForbiddenError(f"signature: a user whose id does not start with {VISITOR_PREFIX} needs {needed}")

    def _limit_rate(self, users: Mapping[str, int], address: Mapping[str, int]) -> None:
        """A refused request costs nothing, so one busy tab does not lock out an office."""
        self._by_address.check(address)
        self._by_visitor.check(users)
        self._by_address.charge(address)
        self._by_visitor.charge(users)

    def _address_of(self, scope: Scope) -> str:
        if not self._trusts_a_proxy and any(name == b"x-forwarded-for" for name, _ in scope["headers"]):
            _warn_of_proxy()
        return subscriber_of(scope["client"][0] if scope.get("client") else "")


def _last_values(query: list[tuple[str, str]]) -> dict[str, str]:
    """The query's options. Those that are checked here may stand only once, lest a route take the other value."""
    counts = Counter(name for name, _ in query)
    for name in (*_ShelfRequest.model_fields, "unknown_items"):
        if counts[name] > 1:
            raise InvalidInputError(f"{name}: it is in the query more than once")
    return dict(query)


def _parsed(body: bytes) -> Any:
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise InvalidInputError(f"body: it is not JSON ({error.msg} at character {error.pos})") from None


def _costs_of_shelves(content: Any) -> Counter[str | None]:
    """How many lists a query or a body asks for, by user."""
    asked = validated(_ShelfRequest, content)
    return Counter({asked.user: max(len(asked.shelves), 1)})


def _rewrite(scope: Scope, query: list[tuple[str, str]], content: Any) -> bytes:
    """As plain JSON, even if it came as a beacon's text, and without the credentials, which no route knows."""
    others = [header for header in scope["headers"] if header[0] not in (b"content-type", b"content-length")]
    scope["headers"] = [*others, (b"content-type", b"application/json")]
    scope["query_string"] = urlencode([(name, value) for name, value in query if name not in _CREDENTIALS]).encode()
    scope[IS_PUBLIC] = True
    return orjson.dumps(content)


@cache
def _warn_of_proxy() -> None:
    cause = "a request has X-Forwarded-For, but MMFA_TRUSTED_PROXIES is not set"
    logging.getLogger("mmfa").warning(
        "visitors behind a proxy share one rate limit", extra={"fields": {"cause": cause}}
    )

"""What an event from a browser may say."""

from __future__ import annotations

import hashlib
from collections.abc import Collection
from typing import Any

from pydantic import RootModel

from mmfa.api.bodies import NewEvent, OneOrBatch, as_list
from mmfa.domain import limits
from mmfa.domain.fields import validated
from mmfa.errors import ForbiddenError, InvalidInputError

# Named one by one, so that a new field of events is closed to browsers until it is added here.
_PUBLIC_FIELDS = frozenset({"user", "item", "event", "value", "list", "id", "order"})


class _Events(RootModel[OneOrBatch[NewEvent]]):
    pass


def public_events(body: Any, allowed_types: Collection[str]) -> list[dict[str, Any]]:
    """The events of a request's body, as they may be stored. Each has a `user`, whose signature is still to check."""
    if isinstance(body, list) and len(body) > limits.PUBLIC_BATCH:
        raise InvalidInputError(f"body: the public token sends at most {limits.PUBLIC_BATCH} events at a time")
    events = [event.model_dump(exclude_none=True) for event in as_list(validated(_Events, body).root)]
    for event in events:
        _check(event, allowed_types)
    return [event | _scoped_ids(event) for event in events]


def _check(event: dict[str, Any], allowed_types: Collection[str]) -> None:
    for field in sorted(event.keys() - _PUBLIC_FIELDS):
        raise ForbiddenError(f"{field}: the public token cannot set it; send this event from your server")
    if "user" not in event:
        raise ForbiddenError("user: under the public token every event needs one")
    if event.get("event") not in allowed_types:
        raise ForbiddenError(f"event: the public token sends only MMFA_PUBLIC_EVENTS: {', '.join(allowed_types)}")
    if not 0 <= event.get("value", 0) <= limits.PUBLIC_VALUE:  # a negative one would be a return
        raise ForbiddenError(f"value: under the public token it is from 0 to {limits.PUBLIC_VALUE:,}")


def _scoped_ids(event: dict[str, Any]) -> dict[str, str]:
    """The event's `id` and `order`, made the user's own.

    Both are otherwise shared by all users. A browser could claim the id of a purchase that is yet to come, which would
    then be dropped as a repeat, or add lines to someone else's order.
    """

    def scoped(given: str) -> str:
        return "browser-" + hashlib.blake2s(f"{event['user']}\0{given}".encode(), digest_size=16).hexdigest()

    return {field: scoped(event[field]) for field in ("id", "order") if field in event}

"""The shortcuts to the routes that take feedback, which read a body as FastAPI would."""

from __future__ import annotations

import json
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import Any, get_type_hints

from fastapi import HTTPException, Request, Response
from fastapi.datastructures import QueryParams
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, TypeAdapter, ValidationError

from mmfa.api.gate import LARGE_BODY_BYTES
from mmfa.api.options import json_response
from mmfa.api.routing import parse_large, run_aside
from mmfa.api.shortcuts import Shortcut
from mmfa.domain.fields import UnknownItems, validated


class _Options(BaseModel):
    unknown_items: UnknownItems = "refuse"


def feedback_shortcut(path: str, handler: Callable[[Any, Request, UnknownItems], Awaitable[Response]]) -> Shortcut:
    """It checks the same as the handler's own route would, and gives the same errors."""
    body_type: TypeAdapter[Any] = TypeAdapter(get_type_hints(handler, include_extras=True)["body"])

    async def endpoint(request: Request) -> Response:
        unknown_items, text = _unknown_items(request.scope["query_string"]), await request.body()
        if len(text) < LARGE_BODY_BYTES:
            body = _checked(text, json.loads, body_type)
        else:
            with request.app.state.service.writes.place():
                body = await run_aside(_checked, text, parse_large, body_type)
        return await handler(body, request, unknown_items)

    return Shortcut("POST", path, endpoint)


def stored_response(stored: int, **left_out: object) -> Response:
    """The answer to a write of feedback. It mentions what was left out only if something was."""
    return json_response({"stored": stored} | {reason: which for reason, which in left_out.items() if which}, 201)


@lru_cache(maxsize=16)
def _unknown_items(query_string: bytes) -> UnknownItems:
    return validated(_Options, dict(QueryParams(query_string))).unknown_items


def _checked(text: bytes, parse: Callable[[bytes], Any], body_type: TypeAdapter[Any]) -> Any:
    if not text:
        raise RequestValidationError([{"type": "missing", "loc": ("body",), "msg": "Field required"}])
    try:
        given = parse(text)
    except json.JSONDecodeError as error:
        cause = {"type": "json_invalid", "loc": ("body", error.pos), "ctx": {"error": error.msg}}
        raise RequestValidationError([cause]) from None
    except ValueError:  # it is not Unicode, or holds an integer of thousands of digits
        raise HTTPException(400, "There was an error parsing the body") from None
    try:
        return body_type.validate_python(given, from_attributes=True)
    except ValidationError as error:
        raise RequestValidationError([cause | {"loc": ("body", *cause["loc"])} for cause in error.errors()]) from None

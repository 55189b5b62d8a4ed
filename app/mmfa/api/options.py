"""Reading a list's options from a URL's query, and naming those that the route does not know."""

from __future__ import annotations

import difflib
import json
from collections.abc import Iterable
from functools import lru_cache
from typing import Any
from urllib.parse import parse_qsl

import orjson
from fastapi import Request, Response
from pydantic import BaseModel

from mmfa.domain.fields import validated
from mmfa.serving.queries import ListQuery

_REPEATABLE = ("genre", "exclude", "where", "candidates")
_MOST_NAMED, _LONGEST_NAME = 20, 100
_LONGEST_KEPT = 1024  # bytes of a query whose reading is remembered


def list_options(query_string: bytes) -> tuple[ListQuery, dict[str, Any]]:
    """The options, and the answer's `ignored`. FastAPI's own reading of so many takes longer than the list does."""
    return (_remembered if len(query_string) <= _LONGEST_KEPT else _read)(query_string)


def answer(body: dict[str, Any], request: Request, query: BaseModel) -> Response:
    """As JSON, with `ignored` if the request's query held an option that `query` has no field for."""
    return json_response(body | _ignored(request.query_params, type(query).model_fields))


def json_response(body: object, status: int = 200) -> Response:
    try:
        content = orjson.dumps(body)
    except orjson.JSONEncodeError:  # an attribute may be an integer of over 64 bits
        content = json.dumps(body).encode()
    return Response(content, status, media_type="application/json")


def _read(query_string: bytes) -> tuple[ListQuery, dict[str, Any]]:
    given: dict[str, Any] = {}
    for name, value in parse_qsl(query_string.decode(errors="replace"), keep_blank_values=True):
        if name in _REPEATABLE:
            given.setdefault(name, []).append(value)
        else:
            given[name] = value
    return validated(ListQuery, given), _ignored(given, ListQuery.model_fields)


_remembered = lru_cache(maxsize=1024)(_read)


def _ignored(given: Iterable[str], known: Iterable[str]) -> dict[str, Any]:
    options, hints = list(known), {}
    for name in [name[:_LONGEST_NAME] for name in given if name not in options][:_MOST_NAMED]:
        nearest = difflib.get_close_matches(name.lower(), options, 1)
        hints[name] = f"did you mean {nearest[0]}?" if nearest else "this route has no such option"
    return {"ignored": hints} if hints else {}

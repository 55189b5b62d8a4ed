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

from mmfa.domain.fields import Model, validated
from mmfa.serving.queries import ListQuery

_REPEATABLE = ("genre", "exclude", "where", "candidates", "basket", "exclude_event")
_MOST_NAMED, _LONGEST_NAME = 20, 100
_LONGEST_KEPT = 1024  # bytes of a query whose reading is remembered


def list_options(query_string: bytes) -> tuple[ListQuery, dict[str, Any]]:
    """The options, and the answer's `ignored`. FastAPI's own reading of so many takes longer than the list does."""
    return (_remembered if len(query_string) <= _LONGEST_KEPT else read_options)(ListQuery, query_string)


def answer(body: dict[str, Any], request: Request, query: BaseModel) -> Response:
    """As JSON, with `ignored` if the request's query held an option that `query` has no field for."""
    return json_response(body | _ignored(request.query_params, type(query).model_fields))


def described_parameters(path: type[BaseModel], query: type[BaseModel]) -> dict[str, Any]:
    """The `openapi_extra` of a route that reads its path and its query by itself."""
    parameters = [
        {"name": name, "in": place, "required": place == "path", "schema": schema}
        for place, model in {"path": path, "query": query}.items()
        for name, schema in model.model_json_schema()["properties"].items()
    ]
    return {"parameters": parameters}


def json_response(body: object, status: int = 200) -> Response:
    try:
        content = orjson.dumps(body)
    except orjson.JSONEncodeError:  # an attribute may be an integer of over 64 bits
        content = json.dumps(body).encode()
    return Response(content, status, media_type="application/json")


def read_options(model: type[Model], query_string: bytes) -> tuple[Model, dict[str, Any]]:
    """`list_options` for any model, and with nothing remembered."""
    given: dict[str, Any] = {}
    for name, value in parse_qsl(query_string.decode(errors="replace"), keep_blank_values=True):
        if name in _REPEATABLE:
            given.setdefault(name, []).append(value)
        else:
            given[name] = value
    return validated(model, given), _ignored(given, model.model_fields)


_remembered = lru_cache(maxsize=1024)(read_options)


def _ignored(given: Iterable[str], known: Iterable[str]) -> dict[str, Any]:
    options, hints = list(known), {}
    for name in [name[:_LONGEST_NAME] for name in given if name not in options][:_MOST_NAMED]:
        nearest = difflib.get_close_matches(name.lower(), options, 1)
        hints[name] = f"did you mean {nearest[0]}?" if nearest else "this route has no such option"
    return {"ignored": hints} if hints else {}

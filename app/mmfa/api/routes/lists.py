"""Recommendations and predictions."""

from __future__ import annotations

from typing import Annotated, Any
from urllib.parse import unquote

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.routing import Route

from mmfa.api import list_schemas as schemas
from mmfa.api.service import Service, ServiceOf
from mmfa.domain.fields import validated
from mmfa.serving import lists
from mmfa.serving.queries import ListQuery, UserQuery
from mmfa.store.histories import read_user

router = APIRouter(tags=["Lists"])

_LONGEST_QUICK_LIST = 100


def _parameters() -> list[dict[str, Any]]:
    fields = ListQuery.model_json_schema()["properties"]
    user = {"name": "user", "in": "path", "required": True, "schema": {"type": "string", "examples": ["1"]}}
    return [user, *({"name": name, "in": "query", "schema": schema} for name, schema in fields.items())]


def _read_query(request: Request) -> UserQuery:
    """FastAPI's own reading of so many parameters takes longer than the list does."""
    given: dict[str, Any] = {}
    for name, value in request.query_params.multi_items() if request.scope["query_string"] else ():
        if name in ("genre", "exclude"):
            given.setdefault(name, []).append(value)
        else:
            given[name] = value
    return validated(UserQuery, given | {"user": unquote(request.path_params["user"])})


def _json(body: object) -> Response:
    return Response(orjson.dumps(body), media_type="application/json")


@router.get("/recommend/{user}", response_model=schemas.Recommendations, openapi_extra={"parameters": _parameters()})
async def recommend(request: Request) -> Response:
    """A user's top items. An unknown user gets the population's, with `personalized` false."""
    service: Service = request.app.state.service
    request.scope["route"] = shortcut  # for the metrics; FastAPI sets it for its own routes only
    query, live = _read_query(request), service.live
    # A read of SQLite never waits, so the usual request is answered here, in less time than a hand-over to a thread.
    is_quick = query.offset + query.n <= _LONGEST_QUICK_LIST and not (query.explain or query.diversity or query.explore)
    if is_quick and service.database.dialect.is_embedded and (snapshot := live.snapshot):
        record = read_user(service.database, query.user)
        if snapshot.covers(record):
            return _json(lists.user_list(live, snapshot, record, query.user, query))
    return _json(await run_in_threadpool(lists.recommend, live, query.user, query))


# Matched first, and without FastAPI's machinery for dependencies, which it does not use. The route above describes it.
shortcut = Route("/recommend/{user}", recommend, methods=["GET"], include_in_schema=False)


@router.post("/recommend", response_model=schemas.Recommendations)
def recommend_to_visitor(body: schemas.Visitor, query: Annotated[ListQuery, Query()], service: ServiceOf) -> Response:
    """The same for a visitor, from the ratings in the body. Nothing is stored. Options go in the query or the body."""
    with service.database.read() as connection:
        service.check_scale(connection, (entry.rating for entry in body.ratings))
    options = query.model_copy(update=body.model_dump(exclude_unset=True, exclude={"ratings"}))
    return _json(lists.visitor_list(service.live, [(entry.item, entry.rating) for entry in body.ratings], options))


@router.post("/predict", response_model=schemas.Predictions)
def predict(body: schemas.Pairs, service: ServiceOf) -> Response:
    """The rating that each user would give each item."""
    return _json(lists.predict(service.live, [(pair.user, pair.item) for pair in body.pairs]))

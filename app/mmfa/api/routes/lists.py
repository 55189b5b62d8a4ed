"""Recommendations, what is trending, and predictions."""

from __future__ import annotations

from typing import Annotated
from urllib.parse import unquote

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from mmfa.api import list_schemas as schemas
from mmfa.api.options import answer, described_parameters, json_response, list_options
from mmfa.api.routing import Router
from mmfa.api.service import Service, ServiceOf
from mmfa.api.shortcuts import Shortcut
from mmfa.domain.fields import Id, validated
from mmfa.serving import lists
from mmfa.serving.queries import ItemsQuery, ListQuery
from mmfa.serving.visitors import Visit, VisitEvent
from mmfa.store.log.event_types import chosen_weights
from mmfa_core.reading.event_types import event_weight

router = Router(tags=["Lists"])


class _Path(BaseModel):
    user: Id = Field(examples=["1"])


@router.get(
    "/recommend/{user}", response_model=schemas.Recommendations, openapi_extra=described_parameters(_Path, ListQuery)
)
async def recommend(request: Request) -> Response:
    """A user's top items. An unknown user gets the population's, with `personalized` false."""
    scope = request.scope
    service: Service = scope["app"].state.service
    user = validated(_Path, {"user": unquote(scope["path_params"]["user"])}).user
    query, ignored = list_options(scope["query_string"])
    if service.batcher.is_quick(query):
        return json_response(await service.batcher.recommend(user, query) | ignored)
    return json_response(await run_in_threadpool(lists.recommend, service.live, user, query) | ignored)


shortcut = Shortcut("GET", "/recommend/{user}", recommend)


@router.post("/recommend", response_model=schemas.Recommendations)
def recommend_to_visitor(
    body: schemas.Visitor, query: Annotated[schemas.VisitorQuery, Query()], request: Request, service: ServiceOf
) -> Response:
    """The same from the ratings and events in the body, which are not stored. Options go in the query or the body."""
    with service.database.read() as connection:
        service.check_scale(connection, (entry.rating for entry in body.ratings))
        weights = chosen_weights(connection)
    in_body = body.model_dump(include=body.model_fields_set & schemas.VisitorQuery.model_fields.keys())
    options = validated(schemas.VisitorQuery, query.model_dump() | in_body)
    visit = Visit(
        body.user,
        [(entry.item, entry.rating) for entry in body.ratings],
        [VisitEvent(each.item, event_weight(each.event, weights), each.value, each.timestamp) for each in body.events],
        skips_unknown=options.unknown_items == "skip",
    )
    return answer(lists.visitor_list(service.live, visit, options), request, query)


@router.get("/trending", response_model=schemas.Trending)
def trending(query: Annotated[ItemsQuery, Query()], request: Request, service: ServiceOf) -> Response:
    """What is popular now. Ratings and events count as soon as they are stored."""
    return answer(lists.trending(service.live, query), request, query)


@router.post("/predict", response_model=schemas.Predictions)
def predict(body: schemas.Pairs, service: ServiceOf) -> Response:
    """The rating that each user would give each item."""
    return json_response(lists.predict(service.live, [(pair.user, pair.item) for pair in body.pairs]))

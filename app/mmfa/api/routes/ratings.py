"""Ratings."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Body, Query, Request, Response

from mmfa.api import answers, bodies
from mmfa.api.feedback_shortcut import feedback_shortcut, stored_response
from mmfa.api.routing import Router
from mmfa.api.service import PathId, Service, ServiceOf
from mmfa.store.log import ratings as store

router = Router(tags=["Ratings"])


@router.post("/ratings", status_code=201, response_model=answers.Stored)
async def add_ratings(
    body: Annotated[bodies.OneOrBatch[bodies.NewRating], Body()],
    request: Request,
    unknown_items: bodies.UnknownItemsOption = "refuse",
) -> Response:
    """Store one rating or a list, all or nothing. They change the users' very next lists. The later time wins."""
    service: Service = request.app.state.service
    ratings = [store.Rating(entry.user, entry.item, entry.rating, entry.timestamp) for entry in bodies.as_list(body)]
    outcome = await service.rating_writer.submit(store.RatingSubmission(ratings, unknown_items), len(ratings))
    return stored_response(outcome.pairs, skipped=outcome.skipped, erased=outcome.erased)


shortcut = feedback_shortcut("/ratings", add_ratings)


@router.get("/users/{id}/ratings", response_model=answers.History)
def read_history(id: PathId, page: Annotated[bodies.LongPage, Query()], service: ServiceOf) -> Any:
    """A user's ratings, the latest first."""
    with service.database.read() as connection:
        ratings, total = store.user_ratings(connection, id, page.n, page.offset)
    return {"user": id, "total": total, "ratings": ratings}


@router.delete("/users/{id}/ratings/{item}", status_code=204)
def delete_rating(id: PathId, item: PathId, service: ServiceOf) -> None:
    """Erase one rating."""
    with service.database.change() as change:
        store.delete_rating(change, id, item)

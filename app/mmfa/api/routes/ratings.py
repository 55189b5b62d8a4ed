"""Ratings."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Body, Query

from mmfa.api import answers, bodies
from mmfa.api.routing import Router
from mmfa.api.service import PathId, ServiceOf
from mmfa.store.log import ratings as store

router = Router(tags=["Ratings"])


@router.post("/ratings", status_code=201, response_model=answers.Stored, response_model_exclude_defaults=True)
def add_ratings(
    body: Annotated[bodies.OneOrBatch[bodies.NewRating], Body()],
    service: ServiceOf,
    unknown_items: bodies.UnknownItemsOption = "refuse",
) -> Any:
    """Store one rating or a list, all or nothing. They change the users' very next lists. The later time wins."""
    ratings = [store.Rating(entry.user, entry.item, entry.rating, entry.timestamp) for entry in bodies.as_list(body)]
    with service.database.change() as change:
        service.check_scale(change.connection, (entry.rating for entry in ratings))
        pairs, skipped = store.store_ratings(change, ratings, unknown_items)
    return {"stored": pairs, "skipped": skipped}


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

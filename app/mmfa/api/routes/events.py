"""Events: views, purchases and whatever else users do with items."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Body, Query

from mmfa.api import answers, bodies
from mmfa.api.routing import Router
from mmfa.api.service import PathId, ServiceOf
from mmfa.store.log import events as store

router = Router(tags=["Events"])


@router.post("/events", status_code=201, response_model=answers.StoredEvents, response_model_exclude_defaults=True)
def add_events(
    body: Annotated[bodies.OneOrBatch[bodies.NewEvent], Body()],
    service: ServiceOf,
    unknown_items: bodies.UnknownItemsOption = "refuse",
) -> Any:
    """Store one event or a list, all or nothing. They change the users' very next lists. An `id` counts once."""
    events = [store.Event(**dict(entry)) for entry in bodies.as_list(body)]
    with service.database.change() as change:
        return store.store_events(change, events, unknown_items)._asdict()


@router.get("/users/{id}/events", response_model=answers.EventLog)
def read_events(id: PathId, page: Annotated[bodies.LongPage, Query()], service: ServiceOf) -> Any:
    """A user's events, the latest first."""
    with service.database.read() as connection:
        events, total = store.user_events(connection, id, page.n, page.offset)
    return {"user": id, "total": total, "events": events}

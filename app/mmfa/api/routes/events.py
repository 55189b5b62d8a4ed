"""Events: views, purchases and whatever else users do with items."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Body, Query, Request, Response

from mmfa.api import answers, bodies
from mmfa.api.feedback_shortcut import feedback_shortcut, stored_response
from mmfa.api.routing import Router
from mmfa.api.service import PathId, Service, ServiceOf
from mmfa.store.log import deletion
from mmfa.store.log import events as store

router = Router(tags=["Events"])


@router.post("/events", status_code=201, response_model=answers.StoredEvents)
async def add_events(
    body: Annotated[bodies.OneOrBatch[bodies.NewEvent], Body()],
    request: Request,
    unknown_items: bodies.UnknownItemsOption = "refuse",
) -> Response:
    """Store one event or a list, all or nothing. They change the users' very next lists. An `id` counts once."""
    service: Service = request.app.state.service
    events = [store.Event(**vars(entry)) for entry in bodies.as_list(body)]
    outcome = await service.event_writer.submit(store.EventSubmission(events, unknown_items), len(events))
    return stored_response(**outcome._asdict())


shortcut = feedback_shortcut("/events", add_events)


@router.delete("/events/{id}", status_code=204)
def delete_event(id: PathId, service: ServiceOf) -> None:
    """Take back the event that was sent with this `id`. It is gone from its user's very next list."""
    with service.database.change() as change:
        deletion.delete_event(change, id)


@router.get("/users/{id}/events", response_model=answers.EventLog)
def read_events(id: PathId, page: Annotated[bodies.LongPage, Query()], service: ServiceOf) -> Any:
    """A user's events, the latest first."""
    with service.database.read() as connection:
        events, total = store.user_events(connection, id, page.n, page.offset)
    return {"user": id, "total": total, "events": events}

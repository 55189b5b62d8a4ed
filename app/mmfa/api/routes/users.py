"""Users' attributes, and erasure."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Query

from mmfa.api import answers, bodies
from mmfa.api.routing import Router
from mmfa.api.service import PathId, Service, ServiceOf
from mmfa.errors import InvalidInputError
from mmfa.store.log import users as store
from mmfa.store.log.erasure import erase_user

router = Router(prefix="/users", tags=["Users"])


@router.get("/{id}", response_model=answers.User)
def read_user(id: PathId, service: ServiceOf) -> Any:
    """A user's attributes."""
    with service.database.read() as connection:
        return {"id": id, "attributes": store.read_attributes(connection, store.user_key(connection, id))}


@router.put("/{id}", response_model=answers.User)
def replace_user(id: PathId, body: bodies.UserFields, service: ServiceOf) -> Any:
    """Replace all of a user's attributes, or create the user. Their ratings and events stay."""
    return _write(service, id, body, merge=False)


@router.patch("/{id}", response_model=answers.User)
def change_user(id: PathId, body: bodies.UserFields, service: ServiceOf) -> Any:
    """Merge attributes by name, or create the user. Null removes one."""
    return _write(service, id, body, merge=True)


@router.delete("/{id}", status_code=204)
def delete_user(
    id: PathId,
    service: ServiceOf,
    forever: Annotated[
        bool, Query(description="Also skip this id's events and ratings in later imports and requests")
    ] = False,
) -> None:
    """Erase a user: their ratings, events, attributes and recorded lists, and their posteriors in every version."""
    erase_user(service.database, id, forever=forever)


def _write(service: Service, user: str, body: bodies.UserFields, *, merge: bool) -> Any:
    if body.id not in (None, user):
        raise InvalidInputError("id: it differs from the path's, and a user's id cannot change")
    with service.database.change() as change:
        return {"id": user, "attributes": store.write_attributes(change, user, body.attributes or {}, merge=merge)}

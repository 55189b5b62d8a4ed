"""Merging a visitor into a user."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, Field

from mmfa.api.bodies import strictly
from mmfa.api.routing import Router
from mmfa.api.service import PathId, ServiceOf
from mmfa.domain.fields import NewId
from mmfa.store.log.merging import merge_users

router = Router(prefix="/users", tags=["Users"])


class Merge(BaseModel):
    model_config = strictly({"from": "visitor-5f0c9a"})

    visitor: NewId = Field(alias="from", description="The id under which they browsed before they logged in")


class Merged(BaseModel):
    user: str
    events: int = Field(description="How many the visitor had; 0 at a repeat")
    ratings: int


@router.post("/{id}/merge", response_model=Merged)
def merge_visitor(id: PathId, body: Merge, service: ServiceOf) -> Any:
    """The visitor's history, and any later event or request under that id, are the user's. It is safe to repeat."""
    with service.database.change() as change:
        return merge_users(change, body.visitor, into=id)._asdict()

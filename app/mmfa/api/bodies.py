"""What requests may send."""

from __future__ import annotations

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag

from mmfa.domain import limits
from mmfa.domain.fields import Id, RatingValue, Timestamp
from mmfa.serving.queries import Page

Entry = TypeVar("Entry")

Batch = Annotated[list[Entry], Field(max_length=limits.BATCH)]
OneOrBatch = Annotated[
    Annotated[Entry, Tag("<one>")] | Annotated[Batch[Entry], Tag("<list>")],
    Discriminator(lambda body: "<list>" if isinstance(body, list) else "<one>"),
]


def strictly(*examples: Any) -> ConfigDict:
    return ConfigDict(extra="forbid", json_schema_extra={"examples": list(examples)})


class VisitorRating(BaseModel):
    model_config = strictly({"item": "1", "rating": 5})

    item: Id
    rating: RatingValue | None = Field(None, description="Left out for a plain interaction, such as a view")


class NewRating(VisitorRating):
    model_config = strictly({"user": "42", "item": "1", "rating": 4.5})

    user: Id
    timestamp: Timestamp | None = Field(None, description="Seconds since 1970, or ISO 8601. Default: now")


class LongPage(Page):
    n: int = Field(100, ge=1, le=limits.LIST_LENGTH, description="The length of the page")

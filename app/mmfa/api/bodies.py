"""What requests may send."""

from __future__ import annotations

from typing import Annotated, Any, TypeVar

from fastapi import Query
from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
)

from mmfa.domain import limits
from mmfa.domain.fields import Attributes, EventName, EventTime, EventValue, Id, RatingValue, Timestamp, UnknownItems
from mmfa.serving.queries import Page
from mmfa_core.reading.meaning import meaning_of

Entry = TypeVar("Entry")

Batch = Annotated[list[Entry], Field(max_length=limits.BATCH, fail_fast=True)]
OneOrBatch = Annotated[
    Annotated[Entry, Tag("<one>")] | Annotated[Batch[Entry], Tag("<list>")],
    Discriminator(lambda body: "<list>" if isinstance(body, list) else "<one>"),
]
UnknownItemsOption = Annotated[
    UnknownItems, Query(description="Refuse the whole request, skip their entries, or create the items with ids alone")
]

_TIME = "Seconds or milliseconds since 1970, or ISO 8601. Default: now"


def as_list(body: Entry | list[Entry]) -> list[Entry]:
    return body if isinstance(body, list) else [body]


def strictly(*examples: Any) -> ConfigDict:
    return ConfigDict(extra="forbid", json_schema_extra={"examples": list(examples)})


def _none_if_invalid(value: object, validate: ValidatorFunctionWrapHandler) -> Any:
    """A list's id comes back through links and pages, which may mangle it. The event still happened."""
    try:
        return validate(value)
    except ValidationError:
        return None


class VisitorRating(BaseModel):
    model_config = strictly({"item": "1", "rating": 5})

    item: Id
    rating: RatingValue | None = Field(None, description="Left out for a plain interaction, such as a view")


class NewRating(VisitorRating):
    model_config = strictly({"user": "42", "item": "1", "rating": 4.5})

    user: Id
    timestamp: Timestamp | None = Field(None, description=_TIME)


class NewEvent(BaseModel):
    model_config = strictly({"user": "42", "item": "1", "event": "purchase", "value": 2, "id": "order-7/1"})

    order: Id | None = Field(None, description="The order or visit that it is part of")
    user: Id | None = Field(None, validate_default=True, description="Only a line of an order may have none")
    item: Id
    event: EventName | None = Field(None, description="Its type, such as view, cart, purchase or dislike")
    value: EventValue | None = Field(None, description="A quantity, plays or seconds; a negative quantity is a return")
    timestamp: EventTime | None = Field(None, description=_TIME)
    id: Id | None = Field(None, description="An event whose id is stored already is left out, so a retry is safe")
    revenue: EventValue | None = Field(None, description="The line's money; below 0 for a refund")
    list: Annotated[Id | None, WrapValidator(_none_if_invalid)] = Field(
        None, description="The id of the shelf's list that led to it. One that cannot be an id is dropped"
    )

    @field_validator("user")
    @classmethod
    def _has_user_or_order(cls, user: str | None, earlier: ValidationInfo) -> str | None:
        if user is None and earlier.data.get("order") is None:
            raise ValueError("Field required, unless the event has an order")
        return user

    @field_validator("value")
    @classmethod
    def _is_no_rating_by_a_guest(cls, value: float | None, earlier: ValidationInfo) -> float | None:
        if earlier.data.get("user", "") is None and meaning_of(earlier.data.get("event"), value).rating is not None:
            raise ValueError("a rating needs a user")
        return value


class UserFields(BaseModel):
    model_config = strictly({"attributes": {"age": 31, "country": "PT"}})

    id: Id | None = Field(None, description="If given, the id in the path")
    attributes: Attributes | None = Field(None, description="Numbers, booleans, text, or lists of numbers or of text")


class LongPage(Page):
    n: int = Field(100, ge=1, le=limits.LIST_LENGTH, description="The length of the page")

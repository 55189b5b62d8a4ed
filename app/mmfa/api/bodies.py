"""What requests may send."""

from __future__ import annotations

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, StrictBool, Tag

from mmfa.domain import limits
from mmfa.domain.fields import Attributes, Genres, Id, RatingValue, ReleaseDate, Text, Timestamp
from mmfa.serving.queries import ListQuery, Page

Entry = TypeVar("Entry")

Batch = Annotated[list[Entry], Field(max_length=limits.BATCH)]
OneOrBatch = Annotated[
    Annotated[Entry, Tag("<one>")] | Annotated[Batch[Entry], Tag("<list>")],
    Discriminator(lambda body: "<list>" if isinstance(body, list) else "<one>"),
]


def _strictly(*examples: Any) -> ConfigDict:
    return ConfigDict(extra="forbid", json_schema_extra={"examples": list(examples)})


class ItemFields(BaseModel):
    model_config = _strictly(
        {"title": "Low Orbit", "release_date": "2019-03-08", "genres": ["Sci-Fi"], "hidden": False}
    )

    id: Id | None = Field(None, description="If given, the id in the path")
    title: Text | None = None
    release_date: ReleaseDate | None = Field(None, description="A date, a month or a year")
    genres: Genres | None = None
    attributes: Attributes | None = Field(None, description="Numbers, booleans, text, or lists of numbers or of text")
    hidden: StrictBool = Field(False, description="A hidden item is on no list")

    def columns(self) -> dict[str, Any]:
        attributes = {name: value for name, value in (self.attributes or {}).items() if value is not None}
        return dict(self) | {"title": self.title or None, "genres": self.genres or [], "attributes": attributes}


class NewItem(ItemFields):
    model_config = _strictly(
        {
            "id": "new-1",
            "title": "Low Orbit",
            "release_date": 2019,
            "genres": ["Sci-Fi"],
            "attributes": {"runtime": 104},
        }
    )

    id: Id


class VisitorRating(BaseModel):
    model_config = _strictly({"item": "1", "rating": 5})

    item: Id
    rating: RatingValue | None = Field(None, description="Left out for a plain interaction, such as a view")


class NewRating(VisitorRating):
    model_config = _strictly({"user": "42", "item": "1", "rating": 4.5})

    user: Id
    timestamp: Timestamp | None = Field(None, description="Seconds since 1970, or ISO 8601. Default: now")


class Visitor(ListQuery):
    model_config = _strictly({"ratings": [{"item": "1", "rating": 5}], "n": 5, "explain": True})

    ratings: Batch[VisitorRating]


class Pair(BaseModel):
    model_config = _strictly({"user": "42", "item": "1"})

    user: Id
    item: Id


class Pairs(BaseModel):
    model_config = _strictly({"pairs": [{"user": "42", "item": "1"}]})

    pairs: Batch[Pair]


class LongPage(Page):
    n: int = Field(100, ge=1, le=limits.LIST_LENGTH, description="The length of the page")


class Search(LongPage):
    q: Text = Field("", description="An id, or words of a title in any case")

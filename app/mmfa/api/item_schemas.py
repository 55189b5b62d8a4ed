"""What the catalogue's routes take, and what they answer."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field, StrictBool

from mmfa.api.bodies import LongPage, strictly
from mmfa.domain.fields import Attributes, Genres, Id, NewId, ReleaseDate, Text
from mmfa.serving.queries import Filters


class ItemFields(BaseModel):
    model_config = strictly({"title": "Low Orbit", "release_date": "2019-03-08", "genres": ["Sci-Fi"], "hidden": False})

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
    model_config = strictly(
        {
            "id": "new-1",
            "title": "Low Orbit",
            "release_date": 2019,
            "genres": ["Sci-Fi"],
            "attributes": {"runtime": 104},
        }
    )

    id: NewId


class Search(Filters, LongPage):
    q: Text = Field("", description="Part of an id; or words of a title, and a year. The nearest come first")


class Item(BaseModel):
    id: str
    title: str | None
    release_date: str | None
    genres: list[str]
    attributes: dict[str, Any]
    hidden: bool


class Unlearned(BaseModel):
    genres: list[str]
    attributes: list[str]


class WrittenItem(Item):
    unlearned: Unlearned = Field(description="Accepted, but not yet learned: they count after a retrain with ratings")


class WrittenItems(BaseModel):
    items: list[WrittenItem]


class Items(BaseModel):
    total: int
    items: list[Item]
    ignored: dict[str, str] | None = Field(None, description="Unknown options in the query, with the likely spelling")


class AttributeValue(BaseModel):
    value: str
    items: int


class Attribute(BaseModel):
    name: str
    kind: Literal["number", "date", "boolean", "label", "text"] = Field(description="`text` is free text, or ids")
    items: int = Field(description="How many of the items that are not hidden have it")
    min: float | str | None = Field(None, description="Of a number or a date")
    max: float | str | None = None
    values: list[AttributeValue] | None = Field(None, description="The commonest 50, of a label or a boolean")


class KnownAttributes(BaseModel):
    attributes: list[Attribute] = Field(description="The most widely held first")

"""What the routes of shelves take, and what they answer."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, Field

from mmfa.api.bodies import strictly
from mmfa.api.list_schemas import Remarks, ShownItem
from mmfa.domain import limits
from mmfa.shelves.definition import Occasion, SentShelf, ShelfName
from mmfa.shelves.preview import PreviewOccasion


class StoredShelf(BaseModel):
    name: str
    kind: str
    options: dict[str, Any]
    rules: list[dict[str, Any]]
    show: list[str]
    external: bool = False
    warnings: list[str] = Field(description="The parts that do nothing, as when a pinned item has been deleted")


class StoredShelves(BaseModel):
    shelves: list[StoredShelf]


class SentPage(Occasion):
    model_config = strictly({"shelves": ["home"], "user": "42"})

    shelves: list[ShelfName] = Field(min_length=1, max_length=limits.SHELVES_A_PAGE)


class ShelfEntry(ShownItem):
    score: float = Field(description="That of its kind of list, times its boosts")
    attributes: dict[str, Any] | None = Field(None, description="Those named in the shelf's `show`")
    explanation: dict[str, Any] | None = Field(None, description="With `rules`: those that moved the entry")


class FilledShelf(Remarks):
    shelf: str
    list_id: str = Field(alias="list", description="Send it as the `list` of the events that this list leads to")
    variant: str | None = Field(None, description="In an experiment")
    external: bool = Field(False, description="If true there are no items: show the site's own")
    user: str | None
    model: int
    items: list[ShelfEntry]


class FilledPage(BaseModel):
    shelves: list[FilledShelf]


class SentPreview(PreviewOccasion):
    model_config = strictly({"shelf": {"rules": [{"pin": "1"}]}, "user": "42"})

    shelf: SentShelf


class NamedItem(BaseModel):
    id: str
    title: str | None


class Effect(BaseModel):
    rule: int = Field(description="Its place in `rules`, from 0")
    description: str
    added: list[NamedItem] = Field(description="On the page only because of this rule")
    removed: list[NamedItem] = Field(description="Off the page only because of it")


class PreviewEntry(ShelfEntry):
    was: int | None = Field(description="Its place on the page without any rule, from 1; null if it was not on it")


class Preview(Remarks):
    user: str | None
    model: int
    items: list[PreviewEntry]
    effects: list[Effect]
    warnings: list[str]

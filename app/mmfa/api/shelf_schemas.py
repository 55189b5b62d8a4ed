"""What the routes of shelves take, and what they answer."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from mmfa.api.bodies import strictly
from mmfa.api.list_schemas import Remarks, ShownItem
from mmfa.domain import limits
from mmfa.shelves.definition import Occasion, Shelf, ShelfName

_EXAMPLE: dict[str, Any] = {"kind": "recommend", "options": {"n": 8}, "rules": [{"pin": "1", "position": 1}]}


class SentShelf(Shelf):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    @model_validator(mode="before")
    @classmethod
    def _without_what_reading_adds(cls, given: Any) -> Any:
        """So that a shelf can be read, changed and put back."""
        if isinstance(given, dict):
            return {field: value for field, value in given.items() if field not in ("name", "warnings")}
        return given


class StoredShelf(BaseModel):
    name: str
    kind: str
    options: dict[str, Any]
    rules: list[dict[str, Any]]
    show: list[str]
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
    user: str | None
    model: int
    items: list[ShelfEntry]


class FilledPage(BaseModel):
    shelves: list[FilledShelf]

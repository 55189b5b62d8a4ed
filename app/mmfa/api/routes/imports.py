"""The list of imports, and taking one back."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Query
from pydantic import BaseModel, Field

from mmfa.api import bodies
from mmfa.api.routing import Router
from mmfa.api.service import PathNumber, ServiceOf
from mmfa.datasets.transfer import history

router = Router(prefix="/admin/imports", tags=["Admin"])


class Import(BaseModel):
    number: int
    created_at: float
    files: list[str]
    counts: dict[str, int] = Field(description="What it changed, such as `events_added`; none is 0")
    summary: str = Field(description="The same in words")
    warnings: list[str] = Field(description="What looked wrong beside what was stored")
    undone_at: float | None
    undoable_until: float | None = Field(description="Null once it is undone, or too old to be")


class Imports(BaseModel):
    total: int
    imports: list[Import]


class UndoneImport(BaseModel):
    number: int
    removed: dict[str, int] = Field(description="By kind: events, ratings, items, users and settings")
    restored: dict[str, int]
    left: dict[str, int] = Field(description="What has been changed or come into use since the import")
    lines: list[str] = Field(description="The same in words")


@router.get("", response_model=Imports)
def list_imports(page: Annotated[bodies.LongPage, Query()], service: ServiceOf) -> Any:
    """The imports that changed something, the newest first."""
    return history.list_imports(service.database, page.n, page.offset)


@router.post("/{number}/undo", response_model=UndoneImport)
def undo_import(number: PathNumber, service: ServiceOf) -> Any:
    """Remove what an import added and restore what it overwrote, unless that has changed since. All or nothing."""
    return history.take_back(service.database, number)

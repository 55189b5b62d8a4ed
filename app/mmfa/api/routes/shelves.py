"""Setting shelves up, and filling them."""

from __future__ import annotations

from typing import Annotated

from fastapi import Path, Request, Response
from pydantic import BaseModel, Field

from mmfa.api import shelf_schemas as schemas
from mmfa.api.options import described_parameters, json_response, read_options
from mmfa.api.public.answers import public_answer
from mmfa.api.public.guard import IS_PUBLIC
from mmfa.api.routing import Router
from mmfa.api.service import Service, ServiceOf
from mmfa.api.shortcuts import Shortcut
from mmfa.domain.fields import validated
from mmfa.serving.lists import Json
from mmfa.shelves import editing
from mmfa.shelves.definition import Occasion, SentShelf, ShelfName
from mmfa.shelves.preview import preview
from mmfa.store.catalogue.items import no_such_item

router = Router(tags=["Shelves"])

PathName = Annotated[ShelfName, Path(examples=["home"])]


class _Path(BaseModel):
    name: ShelfName = Field(examples=["home"])


@router.get("/shelves/{name}", response_model=schemas.FilledShelf, openapi_extra=described_parameters(_Path, Occasion))
async def fill_shelf(request: Request) -> Response:
    """The shelf's list for this user, item and basket."""
    scope = request.scope
    name = validated(_Path, scope["path_params"]).name
    occasion, ignored = read_options(Occasion, scope["query_string"])
    (filled,) = await _page([name], occasion, request, scope["app"].state.service)
    if occasion.item in filled.get("skipped", ()) and "item" in filled:
        raise no_such_item(filled["item"])
    return json_response(filled | ignored)


shortcut = Shortcut("GET", "/shelves/{name}", fill_shelf)


@router.post("/shelves", response_model=schemas.FilledPage)
async def fill_page(body: schemas.SentPage, request: Request, service: ServiceOf) -> Response:
    """Several shelves with no item twice. An earlier shelf chooses first."""
    return json_response({"shelves": await _page(body.shelves, body, request, service)})


@router.get("/admin/shelves", response_model=schemas.StoredShelves)
def list_shelves(service: ServiceOf) -> Response:
    """All shelves, by name."""
    return json_response({"shelves": editing.describe_shelves(service.live)})


@router.post("/admin/shelves/preview", response_model=schemas.Preview)
def preview_shelf(body: schemas.SentPreview, service: ServiceOf) -> Response:
    """What a shelf would show, with each rule's effect marked. Nothing is saved or recorded."""
    return json_response(preview(service.live, body.shelf, body))


@router.get("/admin/shelves/{name}", response_model=schemas.StoredShelf)
def read_shelf(name: PathName, service: ServiceOf) -> Response:
    """The shelf as it can be put back, and the parts of it that do nothing as the catalogue stands."""
    return json_response(editing.describe_shelf(service.live, name))


@router.put("/admin/shelves/{name}", response_model=schemas.StoredShelf)
def save_shelf(name: PathName, body: SentShelf, service: ServiceOf) -> Response:
    """Add or replace a shelf. It counts at once, on every worker."""
    return json_response(editing.save_shelf(service.live, name, body))


@router.delete("/admin/shelves/{name}", status_code=204)
def delete_shelf(name: PathName, service: ServiceOf) -> None:
    """Requests for it get 404 from now on."""
    editing.delete_shelf(service.database, name)


async def _page(names: list[str], occasion: Occasion, request: Request, service: Service) -> list[Json]:
    """The shelves' answers, with no more in them than the request's token may see."""
    if not request.scope.get(IS_PUBLIC):
        return await service.shelves.page(names, occasion)
    return [public_answer(whole) for whole in await service.shelves.page(names, occasion.as_public())]

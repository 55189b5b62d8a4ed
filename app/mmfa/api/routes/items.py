"""The catalogue."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Body, Query, Request, Response

from mmfa.api import bodies, item_schemas, list_schemas
from mmfa.api.options import answer, json_response
from mmfa.api.routing import Router
from mmfa.api.service import PathId, Service, ServiceOf
from mmfa.domain import limits
from mmfa.errors import InvalidInputError
from mmfa.serving import around_items, item_writes
from mmfa.serving.queries import AudienceQuery, RelatedQuery
from mmfa.serving.search import search
from mmfa.serving.snapshot import Snapshot
from mmfa.store.catalogue import items as store
from mmfa_core.recommender import SideInformation

router = Router(tags=["Items"])


def _written(items: Sequence[store.Item], before: Snapshot | None) -> list[dict[str, Any]]:
    """`before` is taken ahead of the write, so that nothing can fail after it."""
    unlearned = (before.model if before else SideInformation([])).unlearned([item.facts for item in items])
    return [item.public() | {"unlearned": unknown} for item, unknown in zip(items, unlearned, strict=True)]


def _change(service: Service, item_id: str, body: item_schemas.ItemFields, *, merge: bool) -> Any:
    if body.id not in (None, item_id):
        raise InvalidInputError("id: it differs from the path's, and an item's id cannot change")
    before, fields = service.live.if_any(), body.columns() | {"id": item_id}
    with service.database.change() as change:
        if merge:
            fields = {name: fields[name] for name in body.model_fields_set}
            if body.attributes is not None:
                merged = store.get_item(change.connection, item_id).attributes | body.attributes
                fields["attributes"] = {name: value for name, value in merged.items() if value is not None}
            if len(fields.get("attributes", ())) > limits.ATTRIBUTES_AN_ITEM:
                raise InvalidInputError(f"attributes: an item has {limits.ATTRIBUTES_AN_ITEM:,} at most")
        item = store.update_item(change, item_id, fields)
    return _written([item], before)[0]


@router.post("/items", status_code=201, response_model=item_schemas.WrittenItem | item_schemas.WrittenItems)
def add_items(body: Annotated[bodies.OneOrBatch[item_schemas.NewItem], Body()], service: ServiceOf) -> Any:
    """Add one item or a list, all or nothing. The very next request can recommend them."""
    before = service.live.if_any()
    added = item_writes.add_items(service.live, [item.columns() for item in bodies.as_list(body)])
    written = _written(added, before)
    return json_response({"items": written} if isinstance(body, list) else written[0], 201)


@router.put("/items", response_model=item_schemas.WrittenItems)
def put_items(body: Annotated[bodies.Batch[item_schemas.NewItem], Body()], service: ServiceOf) -> Response:
    """Replace or add each item of a list, all or nothing. Other items stay as they are."""
    before = service.live.if_any()
    stored = item_writes.put_items(service.live, [item.columns() for item in body])
    return json_response({"items": _written(stored, before)})


@router.get("/items", response_model=item_schemas.Items)
def search_items(query: Annotated[item_schemas.Search, Query()], request: Request, service: ServiceOf) -> Response:
    """Search, filter and page the catalogue, hidden items included."""
    items, total = search(service.live, service.titles, query.q, query, slice(query.offset, query.offset + query.n))
    return answer({"total": total, "items": [item.public() for item in items]}, request, query)


@router.get("/attributes", response_model=item_schemas.KnownAttributes)
def list_attributes(service: ServiceOf) -> Response:
    """What `where` can filter by: each attribute of the items, with its commonest values or its range."""
    return json_response({"attributes": service.live.catalogue().attributes})


@router.get("/items/{id}", response_model=item_schemas.Item)
def read_item(id: PathId, service: ServiceOf) -> Any:
    """One item."""
    with service.database.read() as connection:
        return store.get_item(connection, id).public()


@router.put("/items/{id}", response_model=item_schemas.WrittenItem)
def replace_item(id: PathId, body: item_schemas.ItemFields, service: ServiceOf) -> Any:
    """Replace all of an item's fields. Its ratings and events stay."""
    return _change(service, id, body, merge=False)


@router.patch("/items/{id}", response_model=item_schemas.WrittenItem)
def change_item(id: PathId, body: item_schemas.ItemFields, service: ServiceOf) -> Any:
    """Change the given fields. Attributes are merged by name, and null removes one."""
    return _change(service, id, body, merge=True)


@router.delete("/items/{id}", status_code=204)
def delete_item(id: PathId, service: ServiceOf) -> None:
    """Delete an item with its ratings and events. To keep those, hide it instead."""
    with service.database.change() as change:
        store.delete_item(change, id)


@router.get("/items/{id}/similar", response_model=list_schemas.Neighbours)
def similar_items(
    id: PathId, query: Annotated[RelatedQuery, Query()], request: Request, service: ServiceOf
) -> Response:
    """The items that users respond to most alike: its substitutes."""
    return answer(around_items.related_items(service.live, "similar", id, query), request, query)


@router.get("/items/{id}/together", response_model=list_schemas.Neighbours)
def items_together(
    id: PathId, query: Annotated[RelatedQuery, Query()], request: Request, service: ServiceOf
) -> Response:
    """What is in the same order or visit more often than by chance: its complements."""
    return answer(around_items.related_items(service.live, "together", id, query), request, query)


@router.get("/items/{id}/audience", response_model=list_schemas.Audience)
def audience(id: PathId, query: Annotated[AudienceQuery, Query()], request: Request, service: ServiceOf) -> Response:
    """The users most likely to want and enjoy it, of those who have not had it."""
    return answer(around_items.audience(service.live, id, query), request, query)


@router.get("/items/{id}/map", response_model=list_schemas.Map)
def place_on_map(id: PathId, service: ServiceOf) -> Any:
    """Its place on a plane, among the best-known items."""
    return around_items.catalogue_map(service.live, id)

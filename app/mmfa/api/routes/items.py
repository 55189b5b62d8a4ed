"""The catalogue."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query

from mmfa.api import bodies, item_schemas, list_schemas
from mmfa.api.service import PathId, Service, ServiceOf
from mmfa.domain import limits
from mmfa.errors import InvalidInputError
from mmfa.serving import around_items
from mmfa.serving.queries import AudienceQuery, ItemsQuery
from mmfa.store import items as store
from mmfa_core.recommender import SideInformation

router = APIRouter(prefix="/items", tags=["Items"])


def _learned(service: Service) -> SideInformation:
    """Asked before the write, so that nothing can fail after it."""
    snapshot = service.live.if_any()
    return SideInformation([]) if snapshot is None else snapshot.model.factors.cold_start.side


def _written(items: Sequence[store.Item], side: SideInformation) -> list[dict[str, Any]]:
    unlearned = side.unlearned([item.facts for item in items])
    return [item._asdict() | {"unlearned": unknown} for item, unknown in zip(items, unlearned, strict=True)]


def _change(service: Service, item_id: str, body: item_schemas.ItemFields, *, merge: bool) -> Any:
    if body.id not in (None, item_id):
        raise InvalidInputError("id: it differs from the path's, and an item's id cannot change")
    side, fields = _learned(service), body.columns() | {"id": item_id}
    with service.database.change() as change:
        if merge:
            fields = {name: fields[name] for name in body.model_fields_set}
            if body.attributes is not None:
                merged = store.get_item(change.connection, item_id).attributes | body.attributes
                fields["attributes"] = {name: value for name, value in merged.items() if value is not None}
            if len(fields.get("attributes", ())) > limits.ATTRIBUTES_AN_ITEM:
                raise InvalidInputError(f"attributes: an item has {limits.ATTRIBUTES_AN_ITEM:,} at most")
        item = store.update_item(change, item_id, fields)
    return _written([item], side)[0]


@router.post("", status_code=201, response_model=item_schemas.WrittenItem | item_schemas.WrittenItems)
def add_items(body: Annotated[bodies.OneOrBatch[item_schemas.NewItem], Body()], service: ServiceOf) -> Any:
    """Add one item or a list, all or nothing. The very next request can recommend them."""
    side = _learned(service)
    with service.database.change() as change:
        added = store.add_items(change, [item.columns() for item in (body if isinstance(body, list) else [body])])
    return {"items": _written(added, side)} if isinstance(body, list) else _written(added, side)[0]


@router.get("", response_model=item_schemas.Items)
def search_items(query: Annotated[item_schemas.Search, Query()], service: ServiceOf) -> Any:
    """Search and page the catalogue, hidden items included."""
    with service.database.read() as connection:
        items, total = store.search_items(connection, query.q, query.n, query.offset)
    return {"total": total, "items": [item._asdict() for item in items]}


@router.get("/{id}", response_model=item_schemas.Item)
def read_item(id: PathId, service: ServiceOf) -> Any:
    """One item."""
    with service.database.read() as connection:
        return store.get_item(connection, id)._asdict()


@router.put("/{id}", response_model=item_schemas.WrittenItem)
def replace_item(id: PathId, body: item_schemas.ItemFields, service: ServiceOf) -> Any:
    """Replace all of an item's fields. Its ratings stay."""
    return _change(service, id, body, merge=False)


@router.patch("/{id}", response_model=item_schemas.WrittenItem)
def change_item(id: PathId, body: item_schemas.ItemFields, service: ServiceOf) -> Any:
    """Change the given fields. Attributes are merged by name, and null removes one."""
    return _change(service, id, body, merge=True)


@router.delete("/{id}", status_code=204)
def delete_item(id: PathId, service: ServiceOf) -> None:
    """Delete an item and its ratings. To keep those, hide it instead."""
    with service.database.change() as change:
        store.delete_item(change, id)


@router.get("/{id}/similar", response_model=list_schemas.Neighbours)
def similar_items(id: PathId, query: Annotated[ItemsQuery, Query()], service: ServiceOf) -> Any:
    """The items that users respond to most alike."""
    return around_items.similar(service.live, id, query)


@router.get("/{id}/audience", response_model=list_schemas.Audience)
def audience(id: PathId, query: Annotated[AudienceQuery, Query()], service: ServiceOf) -> Any:
    """The users most likely to watch and enjoy it, of those who have not yet."""
    return around_items.audience(service.live, id, query)


@router.get("/{id}/map", response_model=list_schemas.Map)
def place_on_map(id: PathId, service: ServiceOf) -> Any:
    """Its place on a plane, among the best-known items."""
    return around_items.catalogue_map(service.live, id)

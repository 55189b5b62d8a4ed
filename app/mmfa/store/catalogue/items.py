"""Reading and changing items, a few at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import sqlalchemy as sa

from mmfa.errors import ConflictError, NotFoundError
from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.dialects import dialect_of
from mmfa.store.log.deletion import delete_item_feedback
from mmfa.store.tables import deleted_items, items
from mmfa_core.arrays import Integers
from mmfa_core.recommender import ItemFacts, release_year

_ITEMS_A_BATCH = 10_000


class Item(NamedTuple):
    key: int
    id: str
    title: str | None
    release_date: str | None
    genres: list[str]
    attributes: dict[str, Any]
    hidden: bool
    revision: int
    rated_revision: int

    @property
    def facts(self) -> ItemFacts:
        return ItemFacts(release_year(self.release_date), self.genres, self.attributes, self.title)

    def public(self) -> dict[str, Any]:
        """The fields that its owner gave."""
        return {name: getattr(self, name) for name in ("id", "title", "release_date", "genres", "attributes", "hidden")}


_ITEMS = sa.select(*items.c[Item._fields])


def _select(connection: sa.Connection, query: sa.Select[Any]) -> Iterator[Item]:
    return map(Item._make, connection.execute(query))


def changed_items(connection: sa.Connection, since: int = -1) -> Iterator[Item]:
    return _select(connection, _ITEMS.where(items.c.revision > since))


def item_batches(connection: sa.Connection, keys: Integers | None = None) -> Iterator[list[Item]]:
    """All items, or those that have these keys, in the order of their keys. No batch is empty."""
    in_order = _ITEMS.order_by(items.c.key).limit(_ITEMS_A_BATCH)
    if keys is None:
        last = -1
        while batch := list(_select(connection, in_order.where(items.c.key > last))):
            yield batch
            last = batch[-1].key
        return
    ascending = np.sort(keys)
    for first in range(0, len(keys), _ITEMS_A_BATCH):
        for share in bulk.among(connection, items.c.key, pl.Series(ascending[first : first + _ITEMS_A_BATCH])):
            if batch := list(_select(connection, in_order.where(share))):
                yield batch


def items_in_order(connection: sa.Connection, page: slice) -> list[Item]:
    """In the order in which they were added."""
    return list(_select(connection, _ITEMS.order_by(items.c.key).slice(page.start, page.stop)))


def count_items(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(items)).scalar_one()


def items_by_id(connection: sa.Connection, ids: Sequence[str]) -> dict[str, Item]:
    shares = bulk.among(connection, items.c.id, pl.Series(ids, dtype=pl.String))
    return {item.id: item for share in shares for item in _select(connection, _ITEMS.where(share))}


def get_item(connection: sa.Connection, item_id: str) -> Item:
    for item in _select(connection, _ITEMS.where(items.c.id == item_id)):
        return item
    raise no_such_item(item_id)


def no_such_item(item_id: str) -> NotFoundError:
    return NotFoundError(f"id: there is no item {item_id!r}")


def add_items(change: Change, new: Sequence[Mapping[str, Any]]) -> list[Item]:
    ids = _distinct_ids(new)
    for item_id in items_by_id(change.connection, ids):
        raise ConflictError(f"id: item {item_id!r} exists; PUT or PATCH changes it")
    if new:
        change.connection.execute(items.insert(), [{**item, "revision": change.revision} for item in new])
    stored = items_by_id(change.connection, ids)
    return [stored[item_id] for item_id in ids]


def put_items(change: Change, given: Sequence[Mapping[str, Any]]) -> list[Item]:
    """Add or replace each. One that is stored as given keeps its revision, so resending a catalogue costs little."""
    ids = _distinct_ids(given)
    stored = items_by_id(change.connection, ids)
    add_items(change, [item for item in given if item["id"] not in stored])
    replacements = [
        {**item, "target": old.key, "revision": change.revision, "hidden_by_sync": False, "edited": True}
        for item in given
        if (old := stored.get(item["id"])) and (old.hidden or not bulk.is_same(old.public(), item))
    ]
    if replacements:
        change.connection.execute(items.update().where(items.c.key == sa.bindparam("target")), replacements)
    stored = items_by_id(change.connection, ids)
    return [stored[item_id] for item_id in ids]


def _distinct_ids(given: Sequence[Mapping[str, Any]]) -> list[str]:
    ids = [item["id"] for item in given]
    for item_id, count in Counter(ids).items():
        if count > 1:
            raise ConflictError(f"id: {item_id!r} is in the list {count} times")
    return ids


def update_item(change: Change, item_id: str, fields: Mapping[str, Any]) -> Item:
    if "hidden" in fields:  # it is the owner's choice now, which no sync reverses
        fields = {**fields, "hidden_by_sync": False}
    update = items.update().where(items.c.id == item_id)
    change.connection.execute(update.values(**fields, revision=change.revision, edited=True))
    return get_item(change.connection, item_id)


def delete_item(change: Change, item_id: str) -> None:
    """With its ratings and events."""
    key = get_item(change.connection, item_id).key
    delete_item_feedback(change, key)
    drop_items(change, [key])


def drop_items(change: Change, keys: Sequence[int]) -> None:
    """Delete items that have no feedback left."""
    connection = change.connection
    connection.execute(items.delete().where(dialect_of(connection).among(items.c.key, list(keys))))
    connection.execute(deleted_items.insert(), [{"key": key, "revision": change.revision} for key in keys])

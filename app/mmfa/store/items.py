"""Reading and changing items, a few at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl
import sqlalchemy as sa

from mmfa.errors import ConflictError, NotFoundError
from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.feedback import delete_item_feedback
from mmfa.store.tables import deleted_items, items
from mmfa_core.recommender import ItemFacts, release_year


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
        return ItemFacts(release_year(self.release_date), self.genres, self.attributes)


def _select(connection: sa.Connection, query: sa.Select[Any]) -> Iterator[Item]:
    return map(Item._make, connection.execute(query))


def changed_items(connection: sa.Connection, since: int = -1) -> Iterator[Item]:
    return _select(connection, sa.select(items).where((items.c.revision > since) | (items.c.rated_revision > since)))


def deleted_keys(connection: sa.Connection, since: int) -> list[int]:
    return list(connection.scalars(sa.select(deleted_items.c.key).where(deleted_items.c.revision > since)))


def count_items(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(items)).scalar_one()


def items_by_id(connection: sa.Connection, ids: Sequence[str]) -> dict[str, Item]:
    shares = bulk.among(connection, items.c.id, pl.Series(ids, dtype=pl.String))
    return {item.id: item for share in shares for item in _select(connection, sa.select(items).where(share))}


def get_item(connection: sa.Connection, item_id: str) -> Item:
    for item in _select(connection, sa.select(items).where(items.c.id == item_id)):
        return item
    raise no_such_item(item_id)


def no_such_item(item_id: str) -> NotFoundError:
    return NotFoundError(f"id: there is no item {item_id!r}")


def search_items(connection: sa.Connection, text: str, count: int, offset: int) -> tuple[list[Item], int]:
    """A page of those with this id, or with all these words in their title, and how many there are in all."""
    query, title, words = sa.select(items), sa.func.lower(items.c.title), text.lower().split()
    if words:
        has_words = sa.and_(*(title.contains(word, autoescape=True) for word in words))
        starts = title.startswith(" ".join(words), autoescape=True)
        query = query.where((items.c.id == text) | has_words)
        query = query.order_by(sa.case((items.c.id == text, 0), (starts, 1), else_=2))
    total = connection.execute(sa.select(sa.func.count()).select_from(query.order_by(None).subquery())).scalar_one()
    return list(_select(connection, query.order_by(items.c.key).limit(count).offset(offset))), total


def add_items(change: Change, new: Sequence[Mapping[str, Any]]) -> list[Item]:
    ids = [item["id"] for item in new]
    for item_id, count in Counter(ids).items():
        if count > 1:
            raise ConflictError(f"id: {item_id!r} is in the list {count} times")
    for item_id in items_by_id(change.connection, ids):
        raise ConflictError(f"id: item {item_id!r} exists; PUT or PATCH changes it")
    if new:
        change.connection.execute(items.insert(), [{**item, "revision": change.revision} for item in new])
    stored = items_by_id(change.connection, ids)
    return [stored[item_id] for item_id in ids]


def update_item(change: Change, item_id: str, fields: Mapping[str, Any]) -> Item:
    change.connection.execute(items.update().where(items.c.id == item_id).values(**fields, revision=change.revision))
    return get_item(change.connection, item_id)


def delete_item(change: Change, item_id: str) -> None:
    """With its ratings and events."""
    connection, key = change.connection, get_item(change.connection, item_id).key
    delete_item_feedback(change, key)
    connection.execute(items.delete().where(items.c.key == key))
    connection.execute(deleted_items.insert().values(key=key, revision=change.revision))

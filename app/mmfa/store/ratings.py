"""Reading and changing users and their ratings, a few at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from mmfa.errors import InvalidInputError, NotFoundError
from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.items import get_item
from mmfa.store.tables import items, model_versions, ratings, user_posteriors, users


class Rating(NamedTuple):
    user: str
    item: str
    rating: float | None
    timestamp: int


def store_ratings(change: Change, given: Sequence[Rating]) -> int:
    """A rating replaces whatever the pair had; a plain interaction replaces no rating. Returns how many pairs."""
    connection = change.connection
    user_ids, item_ids = (pl.Series([row[place] for row in given], dtype=pl.String) for place in (0, 1))
    item_keys = bulk.keys_of(connection, items, item_ids)
    for unknown in item_ids.filter(item_keys.is_null()):
        raise InvalidInputError(f"item: there is no item {unknown!r}; POST it to /items first")
    bulk.add_users(change, user_ids.unique(maintain_order=True))
    user_keys = bulk.keys_of(connection, users, user_ids)
    rows: dict[tuple[int, int], dict[str, Any]] = {}
    for row, *pair in sorted(
        zip(given, user_keys, item_keys, strict=True), key=lambda each: each[0].rating is not None
    ):
        rows[pair[0], pair[1]] = dict(
            zip(ratings.c.keys(), (*pair, row.rating, row.timestamp, change.revision), strict=True)
        )
    insert = (sqlite if bulk.is_sqlite(connection) else postgresql).insert(ratings)
    replacing = insert.on_conflict_do_update(
        index_elements=list(ratings.primary_key),
        set_={"rating": insert.excluded.rating, "timestamp": insert.excluded.timestamp},
        where=insert.excluded.rating.is_not(None) | ratings.c.rating.is_(None),
    )
    if rows:
        connection.execute(replacing, list(rows.values()))
    bulk.stamp(change, users, user_keys)
    bulk.stamp(change, items, item_keys)
    return len(rows)


def user_ratings(connection: sa.Connection, user: str, count: int, offset: int) -> tuple[list[dict[str, Any]], int]:
    """A page of the user's history, the latest first, and its whole length."""
    own = ratings.c.user_key == _user_key(connection, user)
    query = (
        sa.select(items.c.id.label("item"), items.c.title, items.c.genres, ratings.c.rating, ratings.c.timestamp)
        .join_from(ratings, items, items.c.key == ratings.c.item_key)
        .where(own)
        .order_by(ratings.c.timestamp.desc().nulls_last(), ratings.c.item_key)
    )
    page = [dict(row) for row in connection.execute(query.limit(count).offset(offset)).mappings()]
    return page, connection.execute(sa.select(sa.func.count()).where(own)).scalar_one()


def delete_rating(change: Change, user: str, item: str) -> None:
    user_key, item_key = _user_key(change.connection, user), get_item(change.connection, item).key
    if not change.connection.execute(ratings.delete().filter_by(user_key=user_key, item_key=item_key)).rowcount:
        raise NotFoundError(f"item: user {user!r} has not rated {item!r}")
    bulk.stamp(change, users, pl.Series([user_key]))
    bulk.stamp(change, items, pl.Series([item_key]))


def delete_user(change: Change, user: str) -> None:
    """With their ratings, and their posteriors in every version."""
    connection, key = change.connection, _user_key(change.connection, user)
    rated = sa.select(ratings.c.item_key).where(ratings.c.user_key == key)
    connection.execute(items.update().where(items.c.key.in_(rated)).values(revision=change.revision))
    connection.execute(ratings.delete().where(ratings.c.user_key == key))
    every_version = user_posteriors.c.version.in_(sa.select(model_versions.c.version))  # so that the index is used
    connection.execute(user_posteriors.delete().where(every_version, user_posteriors.c.user_key == key))
    connection.execute(users.delete().where(users.c.key == key))


def user_ids(connection: sa.Connection, keys: Sequence[int]) -> dict[int, str]:
    shares = bulk.among(connection, users.c.key, pl.Series(keys, dtype=pl.Int64))
    query = sa.select(users.c.key, users.c.id)
    return {key: user for share in shares for key, user in connection.execute(query.where(share))}


def user_keys(connection: sa.Connection, ids: Sequence[str]) -> list[int | None]:
    return bulk.keys_of(connection, users, pl.Series(ids, dtype=pl.String)).to_list()


def changed_user_keys(connection: sa.Connection, since: int = -1) -> list[int]:
    return sorted(connection.scalars(sa.select(users.c.key).where(users.c.revision > since)))


def rater_keys(connection: sa.Connection, item_key: int, most: int | None = None) -> list[int]:
    """With `most`, that many of those who gave it a value."""
    query = sa.select(ratings.c.user_key).where(ratings.c.item_key == item_key)
    if most is not None:
        query = query.where(ratings.c.rating.is_not(None)).order_by(ratings.c.user_key).limit(most)
    return list(connection.scalars(query))


def first_rater(connection: sa.Connection) -> str | None:
    key = sa.select(sa.func.min(ratings.c.user_key)).scalar_subquery()
    return connection.execute(sa.select(users.c.id).where(users.c.key == key)).scalar()


def _user_key(connection: sa.Connection, user: str) -> int:
    key: int | None = connection.execute(sa.select(users.c.key).where(users.c.id == user)).scalar()
    if key is None:
        raise NotFoundError(f"id: there is no user {user!r}")
    return key

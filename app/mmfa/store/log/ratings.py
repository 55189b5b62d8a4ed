"""Reading and changing ratings, a few at a time. A pair of a user and an item has one at most."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from mmfa.domain.fields import UnknownItems
from mmfa.errors import NotFoundError
from mmfa.store.catalogue.item_keys import resolve_items
from mmfa.store.catalogue.items import get_item
from mmfa.store.database import Change, clock
from mmfa.store.dialects import dialect_of
from mmfa.store.log.erased_ids import erased_among
from mmfa.store.log.retractions import retract
from mmfa.store.log.users import touch_users, user_key
from mmfa.store.tables import items, ratings

UPSERT_RATING = """INSERT INTO ratings (user_key, item_key, rating, timestamp, revision) VALUES (?, ?, ?, ?, ?)
    ON CONFLICT (user_key, item_key)
    DO UPDATE SET rating = excluded.rating, timestamp = excluded.timestamp, revision = excluded.revision
    WHERE CASE WHEN (excluded.rating IS NULL) != (ratings.rating IS NULL) THEN ratings.rating IS NULL
        ELSE ? OR coalesce(excluded.timestamp >= ratings.timestamp, TRUE) END"""


class Rating(NamedTuple):
    user: str
    item: str
    rating: float | None  # None for a plain interaction
    timestamp: int | None  # None for now


class RatingSubmission(NamedTuple):
    """One request's ratings, which are stored all or not at all."""

    ratings: Sequence[Rating]
    unknown_items: UnknownItems


class StoredRatings(NamedTuple):
    pairs: int
    skipped: list[str]  # the ids of unknown items
    erased: int = 0  # rows of users who were erased for ever


def store_ratings(change: Change, given: Sequence[Rating], unknown_items: UnknownItems = "refuse") -> StoredRatings:
    """As in an import, a rating wins over a plain interaction, and otherwise the later time wins.

    One given without a time is the latest, even if the stored one came from a clock that runs ahead.
    """
    erased = erased_among(change.connection, (row.user for row in given))
    allowed = [row for row in given if row.user not in erased]
    item_keys, skipped = resolve_items(change, (row.item for row in allowed), unknown_items)
    known = [row for row in allowed if row.item in item_keys]
    user_keys, now = touch_users(change, [row.user for row in known]), int(clock(change.connection))
    winners = {(user_keys[row.user], item_keys[row.item]): row for row in sorted(known, key=_precedence)}
    rows = [
        (*pair, row.rating, now if row.timestamp is None else row.timestamp, change.revision, row.timestamp is None)
        for pair, row in winners.items()
    ]
    dialect_of(change.connection).execute_many(change.connection, UPSERT_RATING, rows)
    _stamp_rated(change, item_keys.values())
    return StoredRatings(len(rows), skipped, len(given) - len(allowed))


def user_ratings(connection: sa.Connection, user: str, count: int, offset: int) -> tuple[list[dict[str, Any]], int]:
    """A page of the user's ratings, the latest first, and how many they have in all."""
    own = ratings.c.user_key == user_key(connection, user)
    query = (
        sa.select(items.c.id.label("item"), items.c.title, items.c.genres, ratings.c.rating, ratings.c.timestamp)
        .join_from(ratings, items, items.c.key == ratings.c.item_key)
        .where(own)
        .order_by(ratings.c.timestamp.desc().nulls_last(), ratings.c.item_key)
    )
    page = [dict(row) for row in connection.execute(query.limit(count).offset(offset)).mappings()]
    return page, connection.execute(sa.select(sa.func.count()).where(own)).scalar_one()


def delete_rating(change: Change, user: str, item: str) -> None:
    pair = {"user_key": user_key(change.connection, user), "item_key": get_item(change.connection, item).key}
    if not change.connection.execute(ratings.delete().filter_by(**pair)).rowcount:
        raise NotFoundError(f"item: user {user!r} has not rated {item!r}")
    touch_users(change, [user])
    retract(change, [pair["user_key"]])
    _stamp_rated(change, [pair["item_key"]])


def _precedence(row: Rating) -> tuple[bool, float]:
    return row.rating is not None, math.inf if row.timestamp is None else row.timestamp


def _stamp_rated(change: Change, item_keys: Iterable[int]) -> None:
    dialect = dialect_of(change.connection)
    stamp = f"UPDATE items SET rated_revision = ? WHERE key IN (SELECT value FROM {dialect.numbers} AS given)"
    dialect.execute(change.connection, stamp, [change.revision, json.dumps(list(item_keys))])

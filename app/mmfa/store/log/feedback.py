"""Questions and changes that concern both kinds of feedback: ratings and events."""

from __future__ import annotations

from typing import Any

import numpy as np
import sqlalchemy as sa

from mmfa.store.log.event_types import chosen_weights
from mmfa.store.tables import GUEST, event_types, events, items, ratings, users
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import event_weight

# A condition for a query on `items`.
HAS_FEEDBACK = sa.or_(*(sa.exists().where(table.c.item_key == items.c.key) for table in (ratings, events)))


def keys_with_feedback(connection: sa.Connection) -> list[int]:
    """The items that have a rating or an event."""
    return list(connection.scalars(sa.select(items.c.key).where(HAS_FEEDBACK)).all())


def rater_keys(connection: sa.Connection, item_key: int, most: int | None = None) -> list[int]:
    """The users who have a rating or an event of the item. With `most`, that many of those who gave it a value."""
    rated = sa.select(ratings.c.user_key).where(ratings.c.item_key == item_key)
    if most is None:
        return list(connection.scalars(rated.union(sa.select(events.c.user_key).where(events.c.item_key == item_key))))
    return list(connection.scalars(rated.where(ratings.c.rating.is_not(None)).order_by(ratings.c.user_key).limit(most)))


def first_active_user(connection: sa.Connection) -> str | None:
    """The id of someone who has a rating or an event, or None if nobody has."""
    keys = ratings.c.user_key, events.c.user_key
    first = (sa.select(sa.func.min(key)).where(key > GUEST).scalar_subquery() for key in keys)
    return connection.execute(sa.select(users.c.id).where(users.c.key == sa.func.coalesce(*first))).scalar()


def feedback_since(connection: sa.Connection, revision: int, most: int) -> tuple[Integers, Floats]:
    """The item keys and the weights of the latest `most` ratings and events stored after a revision, oldest first."""
    changed = sa.select(users.c.key).where(users.c.revision > revision)
    type_name = sa.select(event_types.c.name).where(event_types.c.key == events.c.type_key).scalar_subquery()
    parts = (
        sa.select(table.c.item_key, name.label("name"), table.c.revision, table.c.timestamp).where(
            table.c.user_key.in_(changed), table.c.revision > revision
        )
        for table, name in ((events, type_name), (ratings, sa.null()))
    )
    latest_first: tuple[sa.UnaryExpression[Any], ...]
    latest_first = sa.desc("revision"), sa.desc("timestamp").nulls_last(), sa.desc("item_key")
    rows = connection.execute(sa.union_all(*parts).order_by(*latest_first).limit(most)).all()[::-1]
    chosen = chosen_weights(connection)
    weights = [event_weight(row.name or None, chosen) for row in rows]
    return np.array([row.item_key for row in rows], np.int64), np.array(weights, np.float32)

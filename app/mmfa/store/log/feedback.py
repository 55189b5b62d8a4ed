"""Questions and changes that concern both kinds of feedback: ratings and events."""

from __future__ import annotations

import sqlalchemy as sa

from mmfa.store.tables import GUEST, events, items, ratings, users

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

"""Merging a visitor into the user who logs in.

The visitor's feedback moves to the user, and the visitor's id stays as an *alias*: a second id of that user. An id is
in `users` or in `aliases`, never in both, and an alias always points straight at a row of `users`. So one lookup
resolves any id, and there can be neither chains nor cycles.
"""

from __future__ import annotations

from typing import NamedTuple

import sqlalchemy as sa

from mmfa.domain.fields import VISITOR_PREFIX
from mmfa.errors import ConflictError, InvalidInputError
from mmfa.store.database import Change
from mmfa.store.dialects import dialect_of
from mmfa.store.log.ratings import UPSERT_RATING
from mmfa.store.log.retractions import retract
from mmfa.store.log.users import drop_user, own_ids, read_attributes, touch_users, write_attributes
from mmfa.store.shelves.viewers import merge_viewers
from mmfa.store.tables import aliases, events, items, overwritten_ratings, ratings


class Merged(NamedTuple):
    user: str  # the id that they go by
    events: int = 0  # how many the visitor had
    ratings: int = 0


def merge_users(change: Change, visitor: str, into: str) -> Merged:
    """Give all that is the visitor's to the user. Either may be unknown so far, and a repeat changes nothing."""
    connection = change.connection
    visitors_owner, user = own_ids(connection, [visitor, into])
    if visitors_owner == user:
        return Merged(user)
    if visitors_owner != visitor:  # a shared computer: following the alias would merge two customers
        raise ConflictError(f"from: {visitor!r} is merged into another user already; give this one a new visitor id")
    if into.startswith(VISITOR_PREFIX) and not visitor.startswith(VISITOR_PREFIX):
        raise InvalidInputError("from: the ids seem swapped. The path names the user, and `from` the visitor")

    keys = touch_users(change, [user, visitor])
    old_key, new_key = keys[visitor], keys[user]
    merged = Merged(user, _move_events(change, old_key, new_key), _move_ratings(change, old_key, new_key))
    if merged.events or merged.ratings:
        retract(change, [old_key, new_key])
    if visitors_attributes := read_attributes(connection, old_key):
        write_attributes(change, user, visitors_attributes | read_attributes(connection, new_key), merge=False)
    connection.execute(aliases.update().filter_by(user_key=old_key).values(user_key=new_key))
    connection.execute(aliases.insert().values(id=visitor, user_key=new_key))
    drop_user(change, old_key)
    merge_viewers(connection, visitor, user)
    return merged


def _move_events(change: Change, old_key: int, new_key: int) -> int:
    """They keep their revision and place, and so their order in the log and the import that they came with."""
    return change.connection.execute(events.update().filter_by(user_key=old_key).values(user_key=new_key)).rowcount


def _move_ratings(change: Change, old_key: int, new_key: int) -> int:
    """Where both have rated an item, the rule for any two ratings of a pair settles it."""
    connection, is_visitors = change.connection, ratings.c.user_key == old_key
    rated = sa.select(ratings.c.item_key).where(is_visitors)
    connection.execute(items.update().where(items.c.key.in_(rated)).values(rated_revision=change.revision))
    removal = ratings.delete().where(is_visitors).returning(*ratings.c["item_key", "rating", "timestamp", "revision"])
    wins_regardless_of_time = False
    rows = [(new_key, *rating, wins_regardless_of_time) for rating in connection.execute(removal)]
    dialect_of(connection).execute_many(connection, UPSERT_RATING, rows)
    # What imports overwrote goes along, so that undoing one still restores it.
    saved, users_own = overwritten_ratings, overwritten_ratings.alias()
    is_taken = saved.c.item_key.in_(sa.select(users_own.c.item_key).where(users_own.c.user_key == new_key))
    connection.execute(saved.update().where(saved.c.user_key == old_key, ~is_taken).values(user_key=new_key))
    return len(rows)

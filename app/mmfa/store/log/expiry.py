"""Deleting old events, in changes so short that other writes go on."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import sqlalchemy as sa

from mmfa.domain.fields import VISITOR_PREFIX
from mmfa.store.database import Change, Database, clock
from mmfa.store.dialects import dialect_of
from mmfa.store.log.deletion import Condition, Selection, delete_events, delete_ratings
from mmfa.store.log.users import drop_users
from mmfa.store.tables import aliases, events, ratings, users

_SECONDS_A_DAY = 86_400
_ROWS_A_CHANGE = 20_000  # other writes wait for each change
_PAUSE_SECONDS = 0.1  # SQLite's waiting writers poll for the lock, at most this far apart


def oldest_retained(connection: sa.Connection, days: float) -> float:
    """In seconds since 1970."""
    return clock(connection) - days * _SECONDS_A_DAY


def delete_older_than(database: Database, cutoff: float) -> int:
    """Delete the events and plain interactions from before this time, and count them."""
    expired = Selection(before=cutoff)
    deleted = _in_short_changes(database, events, expired.of_events(), delete_events)
    return deleted + _in_short_changes(database, ratings, expired.of_interactions(), delete_ratings)


def _in_short_changes(
    database: Database, table: sa.Table, is_expired: Condition, delete: Callable[[Change, Condition, Condition], int]
) -> int:
    """No index leads to old rows, so one scan, which holds no lock, finds whose they are."""
    owner, deleted = table.c.user_key, 0
    with database.read() as connection:
        counts = connection.execute(sa.select(owner, sa.func.count()).where(is_expired).group_by(owner).order_by(owner))
        groups = list(_groups(counts))
    for user_keys in groups:
        with database.change() as change:
            deleted += delete(change, database.dialect.among(owner, user_keys), is_expired)
            _drop_empty_visitors(change, user_keys)
        time.sleep(_PAUSE_SECONDS)
    return deleted


def _drop_empty_visitors(change: Change, user_keys: list[int]) -> None:
    """Those of them of whom nothing is left but the id. Browsers make up ids without end, which would pile up."""
    query = sa.select(users.c.key, users.c.id).where(
        dialect_of(change.connection).among(users.c.key, user_keys),
        users.c.attributes.is_(None),
        *(~sa.exists().where(table.c.user_key == users.c.key) for table in (events, ratings, aliases)),
    )
    # Not with LIKE, which on SQLite would take a customer "Visitor-1" too.
    drop_users(change, [key for key, user in change.connection.execute(query) if user.startswith(VISITOR_PREFIX)])


def _groups(counts: Iterable[Sequence[int]]) -> Iterator[list[int]]:
    """The users' keys, in lists that have about `_ROWS_A_CHANGE` rows between them."""
    group, rows = [], 0
    for user_key, count in counts:
        group.append(user_key)
        rows += count
        if rows >= _ROWS_A_CHANGE:
            yield group
            group, rows = [], 0
    if group:
        yield group

"""How far along the log the clicks and purchases have been counted, and whose events have changed since."""

from __future__ import annotations

import sqlalchemy as sa

from mmfa.store.database import read_state
from mmfa.store.log.retractions import EVERYONE
from mmfa.store.preferences import read_preference, write_preference
from mmfa.store.shelves.statements import read_set
from mmfa.store.tables import GUEST, clicks, events, participants, retractions, users

ATTRIBUTION_DAYS = 7.0  # unless a server was told otherwise
_COUNTED_TO, _DAYS = "clicks_counted_to_revision", "attribution_days"


def counted_revision(connection: sa.Connection) -> int | None:
    """None until a list has been recorded."""
    revision: int | None = read_preference(connection, _COUNTED_TO)
    return revision


def begin_counting(connection: sa.Connection) -> None:
    """With the first list. Nothing earlier in the log can concern it, but for what `store_lists` reports."""
    if counted_revision(connection) is None:
        write_preference(connection, _COUNTED_TO, read_state(connection)[0])


def advance(connection: sa.Connection, since: int, revision: int) -> None:
    """Unless another worker has moved the mark meanwhile."""
    if counted_revision(connection) == since:
        write_preference(connection, _COUNTED_TO, revision)


def attribution_days(connection: sa.Connection) -> float:
    return float(read_preference(connection, _DAYS, ATTRIBUTION_DAYS))


def set_attribution_days(connection: sa.Connection, days: float) -> None:
    """All is then counted again, so that one report never mixes two windows."""
    write_preference(connection, _DAYS, days)
    if counted_revision(connection) is not None:
        write_preference(connection, _COUNTED_TO, -1)


def users_changed_since(connection: sa.Connection, revision: int) -> set[int]:
    """Their keys. They include `GUEST`, and users who are no more."""
    keys = read_set(connection, sa.select(users.c.key).where(users.c.revision > revision))
    keys |= read_set(connection, sa.select(retractions.c.user_key).where(retractions.c.revision > revision))
    if connection.scalar(sa.select(sa.exists().where(events.c.user_key == GUEST, events.c.revision > revision))):
        keys.add(GUEST)
    if EVERYONE in keys:  # those who are still users have been stamped
        for key in (clicks.c.user_key, participants.c.user_key):
            keys |= read_set(connection, sa.select(key).where(key.is_not(None), ~sa.exists().where(users.c.key == key)))
    return keys - {EVERYONE}

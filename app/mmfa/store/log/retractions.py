"""Telling the workers that stored feedback was taken back.

A worker follows the log by reading what was added since it last looked. Whatever deletes feedback, moves it to another
user or changes its weight must also call `retract`, or it would go on counting in the live signals.
"""

from __future__ import annotations

from collections.abc import Collection

import sqlalchemy as sa

from mmfa.store.database import Change
from mmfa.store.tables import retractions

EVERYONE = -1  # in place of a user's key
_MOST_NAMED = 1_000  # users in one change; beyond that, reading the end of the log again is as quick


def retract(change: Change, user_keys: Collection[int] | None = None) -> None:
    """Record that these users' feedback, or by default anybody's, is no longer what it was."""
    keys = {EVERYONE} if user_keys is None or len(user_keys) > _MOST_NAMED else set(user_keys)
    recorded = sa.select(retractions.c.user_key).where(retractions.c.revision == change.revision)
    if new := keys - set(change.connection.scalars(recorded)):
        change.connection.execute(retractions.insert(), [{"revision": change.revision, "user_key": key} for key in new])


def retracted_since(connection: sa.Connection, revision: int) -> set[int]:
    """The keys that `retract` was given after a revision."""
    return set(connection.scalars(sa.select(retractions.c.user_key).where(retractions.c.revision > revision)))

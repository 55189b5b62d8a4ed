"""Deleting what has grown too old. A server does it every hour, and `mmfa train` before it fits."""

from __future__ import annotations

from mmfa.shelves.counting import expire_lists
from mmfa.store.database import Database
from mmfa.store.imports.journal import forget_lapsed
from mmfa.store.log.expiry import delete_older_than, oldest_retained


def expire(database: Database, retain_days: float | None) -> int:
    """Delete old lists and events. Returns how many events, which without `retain_days` is none."""
    if retain_days is None:
        return 0
    with database.write_in_turn() as connection:
        forget_lapsed(connection)  # which may hold copies of old interactions
        cutoff = oldest_retained(connection, retain_days)
    expire_lists(database, cutoff)
    return delete_older_than(database, cutoff)

"""Erasing a user, from the tables and then from the database's files.

SQLite overwrites deleted rows, but copies outlive them in two places: the write-ahead log, and now and then the unused
part of a page from which a row was once moved.
"""

from __future__ import annotations

from contextlib import suppress

from mmfa.errors import NotFoundError, StorageError
from mmfa.store.database import Change, Database
from mmfa.store.log.deletion import delete_user_feedback
from mmfa.store.log.erased_ids import remember_erased
from mmfa.store.log.users import drop_user, every_id, user_key, user_keys
from mmfa.store.preferences import read_preference, write_preference
from mmfa.store.shelves.viewers import erase_viewer, remember_erasure

_WAIT_FOR_READERS_SECONDS = 2
_LARGEST_REWRITTEN_BYTES = 256 * 2**20  # writers wait for a rewrite, so it may take a few seconds at most
_ERASED_AT, _REWRITTEN_AT = "erased_at_revision", "rewritten_at_revision"


def erase_user(database: Database, user: str, *, forever: bool = False) -> None:
    """While a long read such as an export needs the log, it stays, and a server truncates it once that has ended."""
    try:
        with database.change() as change:
            (_delete_user_forever if forever else delete_user)(change, user)
    except NotFoundError:
        with database.write_in_turn() as connection:  # their only list may still be waiting in a worker
            remember_erasure(connection, [user])
        raise
    with suppress(StorageError):
        database.truncate_log(_WAIT_FOR_READERS_SECONDS)


def delete_user(change: Change, user: str) -> None:
    """With their ratings, events, attributes, aliases and recorded lists, and their posteriors in every version."""
    connection = change.connection
    [key] = user_keys(connection, [user])
    was_viewer = erase_viewer(connection, [user] if key is None else every_id(connection, key), key)
    if key is not None or not was_viewer:
        key = user_key(connection, user)  # which raises for an id that nothing is known of
        delete_user_feedback(change, key)
        drop_user(change, key)
    write_preference(connection, _ERASED_AT, change.revision)


def _delete_user_forever(change: Change, user: str) -> None:
    """Bar all their ids. An unknown id is barred too: it may have been erased before, or be in tonight's file."""
    [key] = user_keys(change.connection, [user])
    remember_erased(change.connection, [user] if key is None else every_id(change.connection, key))
    with suppress(NotFoundError):
        delete_user(change, user)


class LogCleaner:
    """Empties the log after an erasure that could not, because a long read still needed it."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._cleaned: list[object] = [None, None]

    def truncate_if_erased(self) -> None:
        marks = _marks(self._database)
        if marks != self._cleaned and self._database.truncate_log(wait=0.05):
            self._cleaned = marks


def rewrite_if_erased(database: Database) -> None:
    """Rewrite the file if a user has been erased since that was last done, and it is small enough."""
    erased, rewritten = _marks(database)
    if erased != rewritten and database.rewrite(_LARGEST_REWRITTEN_BYTES):
        with database.write() as connection:
            write_preference(connection, _REWRITTEN_AT, erased)
        database.truncate_log(_WAIT_FOR_READERS_SECONDS)


def _marks(database: Database) -> list[object]:
    """The revisions of the latest erasure, and of the latest one that the file has been rewritten for."""
    with database.read() as connection:
        return [read_preference(connection, name) for name in (_ERASED_AT, _REWRITTEN_AT)]

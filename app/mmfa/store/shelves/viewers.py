"""Viewers, who are the users of recorded lists: their keys, and what a merge or an erasure does to their lists.

Lists are written behind, so a worker may still hold one for a user who has just been erased. For as long as a list may
wait, a hash of the erased id is kept, by which such a list is known and dropped.
"""

from __future__ import annotations

from collections.abc import Collection
from hashlib import blake2b

import sqlalchemy as sa

from mmfa.store.database import clock
from mmfa.store.shelves import clicks, participants, totals
from mmfa.store.shelves.statements import among, insert, read_rows
from mmfa.store.tables import aliases, erased_viewers, experiments, recorded_lists, users, viewers

LONGEST_WAIT_SECONDS = 3600  # of a list, from being served to being stored


def viewer_keys(connection: sa.Connection, ids: Collection[str]) -> dict[str, int]:
    """By id, after creating those who are new. An alias gets its user's."""
    aliased = sa.select(aliases.c.id, users.c.id).join_from(aliases, users, users.c.key == aliases.c.user_key)
    owners = {given: given for given in ids}
    owners.update(read_rows(connection, aliased.where(among(connection, aliases.c.id, ids))))
    keys = _known_keys(connection, set(owners.values()))
    if new := sorted(set(owners.values()) - keys.keys()):
        insert(connection, viewers, ["id"], [(given,) for given in new])
        keys |= _known_keys(connection, new)
    return {given: keys[owner] for given, owner in owners.items()}


def merge_viewers(connection: sa.Connection, visitor: str, user: str) -> None:
    """Make the visitor's lists and variants the user's."""
    keys = _known_keys(connection, [visitor, user])
    if visitor in keys and user in keys:
        for key in keys.values():
            totals.count_viewer(connection, key, -1)
        connection.execute(recorded_lists.update().filter_by(viewer_key=keys[visitor]).values(viewer_key=keys[user]))
        totals.count_viewer(connection, keys[user], 1)
        participants.merge_participants(connection, keys[visitor], keys[user])
        connection.execute(viewers.delete().filter_by(id=visitor))
    elif visitor in keys:
        connection.execute(viewers.update().filter_by(id=visitor).values(id=user))
    if connection.scalar(sa.select(sa.exists().where(experiments.c.stopped_at.is_(None)))):
        participants.promise_variants(connection, visitor, viewer_keys(connection, [user])[user])


def erase_viewer(connection: sa.Connection, ids: Collection[str], user_key: int | None) -> bool:
    """Take someone out of the lists, totals and experiments, given all their ids. Whether they were a viewer."""
    if user_key is not None:
        clicks.replace_clicks(connection, clicks.read_clicks(connection, [user_key]), set())
    keys = _known_keys(connection, ids)
    for key in keys.values():
        clicks.replace_clicks(connection, clicks.clicks_on_lists_of(connection, key), set())
        totals.count_viewer(connection, key, -1)
        participants.remove_participant(connection, key)
        connection.execute(recorded_lists.delete().filter_by(viewer_key=key))
        connection.execute(viewers.delete().filter_by(key=key))
    remember_erasure(connection, ids)
    return bool(keys)


def remember_erasure(connection: sa.Connection, ids: Collection[str]) -> None:
    """So that the lists for these ids which are not stored yet never will be."""
    now = clock(connection)
    rows = [(_hash(given), now) for given in ids]
    insert(connection, erased_viewers, erased_viewers.c.keys(), rows, "erased_at = excluded.erased_at")


def erasure_times(connection: sa.Connection, ids: Collection[str]) -> dict[str, float]:
    """When each of these was erased, if that was lately."""
    if connection.scalar(sa.select(erased_viewers.c.id_hash).limit(1)) is None:
        return {}
    by_hash = {_hash(given): given for given in ids}
    query = sa.select(erased_viewers).where(among(connection, erased_viewers.c.id_hash, by_hash))
    return {by_hash[id_hash]: erased_at for id_hash, erased_at in connection.execute(query)}


def has_old_erasures(connection: sa.Connection) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(_is_old_erasure(connection)))))


def forget_old_erasures(connection: sa.Connection) -> None:
    connection.execute(erased_viewers.delete().where(_is_old_erasure(connection)))


def delete_unused_viewers(connection: sa.Connection, keys: Collection[int]) -> None:
    """Those of them who have no list left, and are in no experiment."""
    is_in_use = sa.exists().where(recorded_lists.c.viewer_key == viewers.c.key) | participants.is_participant()
    connection.execute(viewers.delete().where(among(connection, viewers.c.key, keys), ~is_in_use))


def _known_keys(connection: sa.Connection, ids: Collection[str]) -> dict[str, int]:
    return dict(
        read_rows(connection, sa.select(viewers.c.id, viewers.c.key).where(among(connection, viewers.c.id, ids)))
    )


def _is_old_erasure(connection: sa.Connection) -> sa.ColumnElement[bool]:
    return erased_viewers.c.erased_at < clock(connection) - LONGEST_WAIT_SECONDS


def _hash(user: str) -> str:
    return blake2b(user.encode(), digest_size=8).hexdigest()

"""Users: their ids, keys and attributes. Wherever an id is taken, an alias stands for its user (see merging.py)."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from mmfa.domain import limits
from mmfa.domain.fields import UNREACHABLE_IDS
from mmfa.errors import ConflictError, InvalidInputError, NotFoundError
from mmfa.store.database import Change
from mmfa.store.dialects import dialect_of
from mmfa.store.log.erased_ids import erased_among
from mmfa.store.tables import (
    aliases,
    model_versions,
    overwritten_fields,
    overwritten_ratings,
    packed_histories,
    user_posteriors,
    users,
)

# Every id that names a user, with that user's key.
ANY_ID = sa.union_all(sa.select(users.c.id, users.c.key), sa.select(aliases.c.id, aliases.c.user_key)).subquery()


def user_key(connection: sa.Connection, user: str) -> int:
    [key] = user_keys(connection, [user])
    if key is None:
        raise NotFoundError(f"id: there is no user {user!r}")
    return key


def user_keys(connection: sa.Connection, ids: Sequence[str]) -> list[int | None]:
    """Each user's key, or None for an unknown user."""
    query = sa.select(ANY_ID.c.id, ANY_ID.c.key).where(dialect_of(connection).among(ANY_ID.c.id, list(ids)))
    return list(map(dict(connection.execute(query).all()).get, ids))


def user_ids(connection: sa.Connection, keys: Sequence[int]) -> dict[int, str]:
    query = sa.select(users.c.key, users.c.id).where(dialect_of(connection).among(users.c.key, list(keys)))
    return dict(connection.execute(query).all())


def own_ids(connection: sa.Connection, ids: Sequence[str]) -> list[str]:
    """The ids, with each alias replaced by the id of its user."""
    query = sa.select(aliases.c.id, users.c.id).join_from(aliases, users, users.c.key == aliases.c.user_key)
    owners = dict(connection.execute(query.where(dialect_of(connection).among(aliases.c.id, list(ids)))).all())
    return [owners.get(given, given) for given in ids]


def every_id(connection: sa.Connection, key: int) -> list[str]:
    """A user's own id and their aliases."""
    return list(connection.scalars(sa.select(ANY_ID.c.id).where(ANY_ID.c.key == key)))


def changed_user_keys(connection: sa.Connection, since: int = -1) -> list[int]:
    """Those who changed after a revision; by default, all."""
    return sorted(connection.scalars(sa.select(users.c.key).where(users.c.revision > since)).all())


def touch_users(change: Change, ids: Collection[str]) -> dict[str, int]:
    """Stamp these users as changed, creating those who are new. Returns their keys by id."""
    dialect, distinct = dialect_of(change.connection), list(dict.fromkeys(ids))
    execute, given = partial(dialect.execute, change.connection), f"SELECT value FROM {dialect.texts} AS given"
    stamp = f"UPDATE users SET revision = ? WHERE id IN ({given}) RETURNING id, key"
    keys = dict(execute(stamp, [change.revision, json.dumps(distinct)]))
    if others := [user for user in distinct if user not in keys]:
        keys.update(_touch_aliased(change, others))
    # Not an upsert, which would use up a key for each user who exists.
    if new := [user for user in others if user not in keys]:
        for user in UNREACHABLE_IDS.intersection(new):
            raise InvalidInputError(f"user: {user!r} cannot be an id, since no URL can hold it")
        for user in erased_among(change.connection, new):
            raise ConflictError(f"id: user {user!r} was erased for ever")
        add = f"INSERT INTO users (id, revision) SELECT value, ? FROM {dialect.texts} AS given RETURNING id, key"
        keys.update(execute(add, [change.revision, json.dumps(new)]))
    return keys


def _touch_aliased(change: Change, ids: Sequence[str]) -> dict[str, int]:
    """Stamp the users of those ids that are aliases, and return their keys by alias."""
    dialect = dialect_of(change.connection)
    find = f"SELECT id, user_key FROM aliases WHERE id IN (SELECT value FROM {dialect.texts} AS given)"
    if keys := dict(dialect.execute(change.connection, find, [json.dumps(ids)])):
        stamp = f"UPDATE users SET revision = ? WHERE key IN (SELECT value FROM {dialect.numbers} AS given)"
        dialect.execute(change.connection, stamp, [change.revision, json.dumps(list(keys.values()))])
    return keys


def drop_users(change: Change, keys: Sequence[int]) -> None:
    """Delete users who have no feedback left, with their aliases and all else that is kept under their keys."""
    execute, is_theirs = change.connection.execute, partial(dialect_of(change.connection).among, values=list(keys))
    every_version = user_posteriors.c.version.in_(sa.select(model_versions.c.version))  # so that the index is used
    execute(user_posteriors.delete().where(every_version, is_theirs(user_posteriors.c.user_key)))
    execute(overwritten_fields.delete().filter_by(subject=users.name).where(is_theirs(overwritten_fields.c.key)))
    for table in (packed_histories, overwritten_ratings, aliases):
        execute(table.delete().where(is_theirs(table.c.user_key)))
    execute(users.delete().where(is_theirs(users.c.key)))


def drop_user(change: Change, key: int) -> None:
    drop_users(change, [key])


def read_attributes(connection: sa.Connection, key: int) -> dict[str, Any]:
    return connection.execute(sa.select(users.c.attributes).where(users.c.key == key)).scalar_one() or {}


def write_attributes(change: Change, user: str, given: Mapping[str, Any], *, merge: bool) -> dict[str, Any]:
    """Replace a user's attributes, or merge these into them; None removes one. Creates the user if need be."""
    key = touch_users(change, [user])[user]
    merged = (read_attributes(change.connection, key) if merge else {}) | dict(given)
    attributes = {name: value for name, value in merged.items() if value is not None}
    if len(attributes) > limits.ATTRIBUTES_AN_ITEM:
        raise InvalidInputError(f"attributes: a user has {limits.ATTRIBUTES_AN_ITEM:,} at most")
    change.connection.execute(
        users.update().where(users.c.key == key).values(attributes=attributes or None, edited=True)
    )
    return attributes

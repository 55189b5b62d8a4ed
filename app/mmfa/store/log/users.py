"""Users: their keys and their attributes."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from mmfa.domain import limits
from mmfa.domain.fields import UNREACHABLE_IDS
from mmfa.errors import InvalidInputError, NotFoundError
from mmfa.store.database import Change
from mmfa.store.dialects import dialect_of
from mmfa.store.tables import users


def user_key(connection: sa.Connection, user: str) -> int:
    key: int | None = connection.execute(sa.select(users.c.key).where(users.c.id == user)).scalar()
    if key is None:
        raise NotFoundError(f"id: there is no user {user!r}")
    return key


def user_keys(connection: sa.Connection, ids: Sequence[str]) -> list[int | None]:
    """Each user's key, or None for an unknown user."""
    query = sa.select(users.c.id, users.c.key).where(dialect_of(connection).among(users.c.id, list(ids)))
    return list(map(dict(connection.execute(query).all()).get, ids))


def user_ids(connection: sa.Connection, keys: Sequence[int]) -> dict[int, str]:
    query = sa.select(users.c.key, users.c.id).where(dialect_of(connection).among(users.c.key, list(keys)))
    return dict(connection.execute(query).all())


def changed_user_keys(connection: sa.Connection, since: int = -1) -> list[int]:
    """Those who changed after a revision; by default, all."""
    return sorted(connection.scalars(sa.select(users.c.key).where(users.c.revision > since)).all())


def touch_users(change: Change, ids: Collection[str]) -> dict[str, int]:
    """Stamp these users as changed, creating those who are new. Returns their keys by id."""
    dialect = dialect_of(change.connection)
    given = f"SELECT value FROM {dialect.texts} AS given"
    listed, execute = json.dumps(list(dict.fromkeys(ids))), partial(dialect.execute, change.connection)
    stamp = f"UPDATE users SET revision = ? WHERE id IN ({given}) RETURNING id, key"
    keys = dict(execute(stamp, [change.revision, listed]))
    # Not an upsert, which would use up a key for each user who exists.
    if new := [user for user in dict.fromkeys(ids) if user not in keys]:
        for user in UNREACHABLE_IDS.intersection(new):
            raise InvalidInputError(f"user: {user!r} cannot be an id, since no URL can hold it")
        add = f"INSERT INTO users (id, revision) SELECT value, ? FROM {dialect.texts} AS given RETURNING id, key"
        keys.update(execute(add, [change.revision, json.dumps(new)]))
    return keys


def read_attributes(connection: sa.Connection, key: int) -> dict[str, Any]:
    return connection.execute(sa.select(users.c.attributes).where(users.c.key == key)).scalar_one() or {}


def write_attributes(change: Change, user: str, given: Mapping[str, Any], *, merge: bool) -> dict[str, Any]:
    """Replace a user's attributes, or merge these into them; None removes one. Creates the user if need be."""
    key = touch_users(change, [user])[user]
    merged = (read_attributes(change.connection, key) if merge else {}) | dict(given)
    attributes = {name: value for name, value in merged.items() if value is not None}
    if len(attributes) > limits.ATTRIBUTES_AN_ITEM:
        raise InvalidInputError(f"attributes: a user has {limits.ATTRIBUTES_AN_ITEM:,} at most")
    change.connection.execute(users.update().where(users.c.key == key).values(attributes=attributes or None))
    return attributes

"""The ids of users who were erased for ever. Only a keyed hash of each is kept, so the table names nobody.

A database draws its key when it first needs one. An export brings its own database's keys, so there may be several.
"""

from __future__ import annotations

import hmac
import json
import secrets
from collections.abc import Collection, Iterable

import sqlalchemy as sa

from mmfa.store.dialects import dialect_of
from mmfa.store.preferences import write_preference
from mmfa.store.tables import erased_ids

_KEYS = "erasure_keys"


def erased_among(connection: sa.Connection, ids: Iterable[str]) -> set[str]:
    """While nobody has been erased for ever, this takes one small statement and does not look at the ids."""
    if not (keys := hash_keys(connection)):
        return set()
    by_digest = {_digest(key, user): user for user in set(ids) for key in keys}
    return {by_digest[digest] for digest in _stored(connection, by_digest)}


def remember_erased(connection: sa.Connection, ids: Iterable[str]) -> None:
    keys = hash_keys(connection) or [secrets.token_hex(32)]
    add_digests(connection, keys, {_digest(keys[0], user) for user in ids})


def add_digests(connection: sa.Connection, keys: Collection[str], digests: Collection[str]) -> None:
    """Keep these digests, with the keys that made them."""
    if new := new_digests(connection, digests):
        write_preference(connection, _KEYS, list(dict.fromkeys([*hash_keys(connection), *keys])))
        connection.execute(erased_ids.insert(), [{"digest": digest} for digest in new])


def new_digests(connection: sa.Connection, digests: Collection[str]) -> set[str]:
    return set(digests) - _stored(connection, digests)


def all_digests(connection: sa.Connection) -> list[str]:
    return list(connection.scalars(sa.select(erased_ids.c.digest).order_by(erased_ids.c.digest)))


def hash_keys(connection: sa.Connection) -> list[str]:
    query = f"SELECT CAST(value AS TEXT) FROM preferences WHERE name = '{_KEYS}'"  # raw, since every write asks
    return [key for (keys,) in dialect_of(connection).execute(connection, query) for key in json.loads(keys)]


def _digest(key: str, user: str) -> str:
    return hmac.digest(key.encode(), user.encode(), "sha256").hex()


def _stored(connection: sa.Connection, digests: Collection[str]) -> set[str]:
    dialect = dialect_of(connection)
    query = f"SELECT digest FROM erased_ids WHERE digest IN (SELECT value FROM {dialect.texts} AS given)"
    return {digest for (digest,) in dialect.execute(connection, query, [json.dumps(list(digests))])}

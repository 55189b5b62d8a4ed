"""Reading whole histories fast: the database joins each into text, since a Python object for each rating is slow."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa.store.database import Database
from mmfa_core.arrays import Integers
from mmfa_core.recommender import Events

# Ratings travel doubled: half stars are then integers, which SQLite prints several times faster.
_DOUBLED = "iif(rating * 2 = CAST(rating * 2 AS INT), CAST(rating * 2 AS INT), ifnull(rating * 2, 'nan'))"
_HISTORY = {
    True: f"group_concat(item_key) || ' ' || group_concat({_DOUBLED})",
    False: "string_agg(item_key::text, ',') || ' ' || string_agg(coalesce((rating * 2)::text, 'nan'), ',')",
}
_KEYS = {True: "json_each(?)", False: "(SELECT value::int FROM json_array_elements_text(?::json)) AS keys"}
_MANY = {
    is_sqlite: f"SELECT value, (SELECT {_HISTORY[is_sqlite]} FROM ratings WHERE user_key = value) FROM {keys}"
    for is_sqlite, keys in _KEYS.items()
}
_ONE = {
    is_sqlite: f"""SELECT state.revision, active_version, users.revision, posterior,
        (SELECT {history} FROM ratings WHERE ratings.user_key = users.key)
        FROM state LEFT JOIN users ON users.id = ?
        LEFT JOIN user_posteriors ON version = active_version AND user_posteriors.user_key = users.key"""
    for is_sqlite, history in _HISTORY.items()
}


class UserRecord(NamedTuple):
    """All that a list needs from the database, as of one moment."""

    revision: int
    active_version: int | None
    user_revision: int | None
    posterior: bytes | None  # in the active version
    history: str | None


def read_user(database: Database, user: str | None) -> UserRecord:
    return UserRecord(*database.fetch(_ONE[database.is_sqlite], [user])[0])


def read_user_alone(database: Database, user: str) -> UserRecord:
    """See `Database.fetch_alone`."""
    return UserRecord(*database.fetch_alone(_ONE[True], [user])[0])


def read_histories(database: Database, user_keys: Sequence[int | None], rows: Integers) -> Events:
    """In the order of `user_keys`; empty for None. See `parse_histories`."""
    texts = dict(database.fetch(_MANY[database.is_sqlite], [json.dumps(list(set(user_keys) - {None}))]))
    return parse_histories([texts.get(key) for key in user_keys], rows)


def parse_histories(texts: Sequence[str | None], rows: Integers) -> Events:
    """`rows` gives each item key's row, and ends with -1. Entries whose item has -1, or a later key, are left out."""
    halves = [text.partition(" ") for text in texts if text]
    keys = np.fromstring(",".join([half[0] for half in halves]), np.int64, sep=",")
    doubled = ",".join([half[2] for half in halves])
    is_whole = "." not in doubled and "n" not in doubled.lower() and "e" not in doubled
    ratings = np.fromstring(doubled, np.int64 if is_whole else np.float64, sep=",") / 2
    lengths = [(text.count(",") >> 1) + 1 if text else 0 for text in texts]
    users = np.repeat(np.arange(len(texts)), lengths)
    histories = Events.of_entries(users, rows.take(keys, mode="clip"), len(texts), ratings=ratings)
    return histories if histories.items.min(initial=0) >= 0 else histories.keep(histories.items >= 0)


def rows_by_key(keys: Integers, rows: Integers) -> Integers:
    """The table that `parse_histories` takes."""
    table = np.full(keys.max(initial=0) + 2, -1, np.int32)
    table[keys] = rows
    return table

"""Reading users' whole histories, as the model takes them.

A Python object for each row would be slow, so the database joins each column of a history into one text of numbers.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from mmfa.store.database import Database
from mmfa.store.dialects import Dialect
from mmfa.store.packed_events import unpack_events
from mmfa.store.preferences import EVENT_WEIGHTS
from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.kernels.integers import parse_integers
from mmfa_core.recommender import Events, event_weight

# Whole numbers are the quickest to print and to parse, and exact: so half stars, and microseconds.
_RATING_STEPS, _TIME_STEPS = 2, 1_000_000


class UserRecord(NamedTuple):
    """All that a list needs from the database, as of one moment."""

    revision: int
    active_version: int | None
    # Stored with the active version. Both are None if the user has changed since it was trained.
    posterior: bytes | None
    packed_events: bytes | None  # None also in a version of format 1
    history: _History  # without ratings and events if they are packed

    def events(self, rows: Integers) -> Events:
        """The user's ratings, events and attributes. `rows` comes from `rows_by_key`, for the active version."""
        return events_of([self], rows)


class _History(NamedTuple):
    ratings: str | None  # the columns item, rating and time, with spaces between them
    events: str | None  # item, type, value and time
    type_names: str | None  # by key; JSON, as are the next two
    chosen_weights: str | None
    attributes: str | None


_NO_HISTORY = _History(None, None, None, None, None)


def read_user(database: Database, user: str | None) -> UserRecord:
    return _record(database.fetch(_statements(database.dialect).one_by_id, [user])[0])


def read_users(database: Database, users: Sequence[str]) -> list[UserRecord]:
    """`read_user` for each, in one round trip."""
    rows = database.fetch(_statements(database.dialect).many_by_id, [json.dumps(list(set(users)))])
    records = {row[0]: _record(row[1:]) for row in rows}
    return [records[user] for user in users]


def events_of(records: Sequence[UserRecord], rows: Integers) -> Events:
    """`UserRecord.events` for several at once."""
    blobs = [record.packed_events for record in records if record.packed_events]
    if not blobs:
        return _parse([record.history for record in records], rows)
    if len(blobs) < len(records):
        return Events.joined([record.events(rows) for record in records])
    return unpack_events(blobs, [_attributes(record.history) for record in records])


def read_histories(database: Database, user_keys: Sequence[int | None], rows: Integers) -> Events:
    """In the order of `user_keys`, and empty for None. `rows` comes from `rows_by_key`."""
    found = database.fetch(
        _statements(database.dialect).many_by_key, [json.dumps(sorted(filter(None, set(user_keys))))]
    )
    histories = {row[0]: _History._make(row[1:]) for row in found}
    return _parse([histories.get(key, _NO_HISTORY) for key in user_keys], rows)


def rows_by_key(keys: Integers, rows: Integers) -> Integers:
    """A table of each item key's row, which ends with -1. Feedback on an item with -1, or a later key, is left out."""
    table = np.full(keys.max(initial=0) + 2, -1, np.int32)
    table[keys] = rows
    return table


class _Statements(NamedTuple):
    one_by_id: str
    many_by_id: str
    many_by_key: str


@cache
def _statements(dialect: Dialect) -> _Statements:
    def columns(*aggregates: str) -> str:
        return " || ' ' || ".join(aggregates)

    items, whole, numbers = dialect.joined("item_key"), dialect.joined, dialect.joined_floats
    microseconds = whole(f"CAST(round(timestamp * {_TIME_STEPS}) AS BIGINT)")
    ratings = f"""(SELECT {columns(items, numbers(f"rating * {_RATING_STEPS}"), whole("timestamp"))}
        FROM ratings WHERE user_key = users.key)"""
    events = f"""(SELECT {columns(items, dialect.joined("type_key"), numbers("own.value"), microseconds)}
        FROM (SELECT * FROM events WHERE user_key = users.key ORDER BY revision, place) AS own)"""
    types = f"""(SELECT {dialect.json_object("CAST(key AS TEXT)", "name")} FROM event_types)"""
    weights = f"(SELECT CAST(value AS TEXT) FROM preferences WHERE name = '{EVENT_WEIGHTS}')"
    attributes = "CAST(users.attributes AS TEXT)"
    parts = ratings, events, types, weights
    history = ", ".join([*parts, attributes])
    unless_packed = ", ".join(f"CASE WHEN stored.events IS NULL THEN {part} END" for part in parts)
    record = f"state.revision, active_version, stored.posterior, stored.events, {unless_packed}, {attributes}"
    stored = """LEFT JOIN user_posteriors AS stored ON stored.version = active_version AND stored.user_key = users.key
        AND users.revision <= (SELECT revision FROM model_versions WHERE version = active_version)"""
    return _Statements(
        f"SELECT {record} FROM state LEFT JOIN users ON users.id = ? {stored} WHERE state.id = 1",
        f"""SELECT wanted.value, {record} FROM state CROSS JOIN {dialect.texts} AS wanted
            LEFT JOIN users ON users.id = wanted.value {stored} WHERE state.id = 1""",
        f"SELECT users.key, {history} FROM {dialect.numbers} AS wanted JOIN users ON users.key = wanted.value",
    )


def _record(row: Sequence[Any]) -> UserRecord:
    return UserRecord._make((*row[:4], _History._make(row[4:])))


def _parse(histories: Sequence[_History], rows: Integers) -> Events:
    entries = _ratings(histories)
    if with_events := next((history for history in histories if history.events), None):
        events = _events(histories, _weights_by_type(with_events.type_names, with_events.chosen_weights))
        entries = {name: np.concatenate([entries[name], events[name]]) for name in entries}
    users, items = entries.pop("users"), rows.take(entries.pop("keys"), mode="clip")
    attributes = [_attributes(history) for history in histories]
    parsed = Events.of_entries(users, items, len(histories), attributes=attributes, **entries)
    return parsed if items.min(initial=0) >= 0 else parsed.keep(parsed.items >= 0)


def _attributes(history: _History) -> dict[str, Any] | None:
    return json.loads(history.attributes) if history.attributes else None


def _ratings(histories: Sequence[_History]) -> dict[str, Array]:
    users, keys, steps, times = _columns([history.ratings for history in histories], 3)
    others = {"weights": np.ones(len(keys), np.float32), "values": np.full(len(keys), np.nan, np.float32)}
    return {"users": users, "keys": keys, "ratings": steps / _RATING_STEPS, "times": times} | others


def _events(histories: Sequence[_History], weights_by_type: Floats) -> dict[str, Array]:
    users, keys, types, values, steps = _columns([history.events for history in histories], 4)
    others = {"weights": weights_by_type[types], "values": values, "ratings": np.full(len(keys), np.nan, np.float32)}
    return {"users": users, "keys": keys, "times": steps / _TIME_STEPS} | others


def _columns(texts: Sequence[str | None], width: int) -> list[Array]:
    """Each entry's place among the texts, and then the texts' `width` columns, joined across them."""
    split = [text.split(" ") for text in texts if text]
    lengths = [text.count(",") // width + 1 if text else 0 for text in texts]
    columns = [_numbers(",".join([own[place] for own in split])) for place in range(width)]
    return [np.arange(len(texts), dtype=np.int32).repeat(lengths), *columns]


def _numbers(text: str) -> Array:
    is_whole = "." not in text and "n" not in text and "e" not in text
    return parse_integers(text) if is_whole else np.fromstring(text, np.float64, sep=",")


@lru_cache(maxsize=4)
def _weights_by_type(type_names: str, chosen_weights: str | None) -> Floats:
    names, chosen = json.loads(type_names), json.loads(chosen_weights or "{}")
    weights = np.zeros(max(map(int, names)) + 1, np.float32)
    for key, name in names.items():
        weights[int(key)] = event_weight(name or None, chosen)
    return weights

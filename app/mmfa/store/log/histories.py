"""Reading users' whole histories, as the model takes them.

Most are read packed. For a user who has changed since, the database joins each column of their rows into one text of
numbers, since a Python object for each row would be slow.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from mmfa.store.database import Database
from mmfa.store.dialects import Dialect
from mmfa.store.log.packed_histories import ENTRY, RATING, entries_of, pack, store_packed, unpack
from mmfa.store.log.retractions import EVERYONE
from mmfa.store.preferences import EVENT_WEIGHTS
from mmfa.store.tables import users
from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.kernels.integers import parse_integers
from mmfa_core.ragged import no_codes
from mmfa_core.reading.event_types import event_weight
from mmfa_core.recommender import LONG_LOG, Digest, Events, type_code

NOBODY = ""  # no user has this id

# Whole numbers are the quickest to print and to parse, and exact: so half stars, and microseconds.
_RATING_STEPS, _TIME_STEPS = 2, 1_000_000
_RATING_COLUMNS, _EVENT_COLUMNS = 3, 4
_NO_NUMBER = np.float32(np.nan)


class UserRecord(NamedTuple):
    """All that a list needs from the database, as of one moment."""

    revision: int
    active_version: int | None
    posterior: bytes | None  # stored with the active version; None if the user has changed since it was trained
    key: int | None  # None for an unknown user
    own_id: str  # the id that was asked for, or the user's if that is an alias
    history: _History

    def with_digest(self, digest: Digest) -> UserRecord:
        """A posterior that an earlier release stored would be of the whole history, so it is left out."""
        return self._replace(posterior=None, history=_History(attributes=self.history.attributes, digest=digest))


class _History(NamedTuple):
    packed: bytes | None = None  # if there is none, the next two hold the rows
    ratings: str | None = None  # the columns item, rating and time, with spaces between them
    events: str | None = None  # item, type, value and time
    type_names: str | None = None  # by key; JSON, as are the next two
    chosen_weights: str | None = None
    attributes: str | None = None
    digest: Digest | None = None  # in place of the entries; see long_histories.py

    @property
    def is_long(self) -> bool:
        if self.packed:
            return len(self.packed) > LONG_LOG * ENTRY.itemsize
        return (self.events or "").count(",") >= LONG_LOG * _EVENT_COLUMNS


def read_users(database: Database, ids: Sequence[str]) -> list[UserRecord]:
    """In one round trip. An unknown user has an empty history."""
    rows = database.fetch(_statements(database.dialect).by_id, [json.dumps(list(set(ids)))])
    records = {row[0]: _as_record(row) for row in rows}
    return [records[user] for user in ids]


def read_additions(database: Database, user: str, key: int, revision: int) -> UserRecord | None:
    """With only the events that were stored after a revision.

    None if those are not all that has changed: the id no longer has this key, or feedback was replaced or taken back.
    """
    rows = database.fetch(_statements(database.dialect).additions, [revision, json.dumps([user]), key, *[revision] * 3])
    return _as_record(rows[0]) if rows else None


def events_by_key(record: UserRecord) -> Events:
    """The user's ratings and events, with keys for items."""
    return _as_events([record.history], None)


def events_of(records: Sequence[UserRecord], rows: Integers) -> Events:
    """The users' ratings, events and attributes. `rows` comes from `rows_by_key`, for the active version."""
    events = _as_events([record.history for record in records], rows)
    digests = {
        place: _by_row(replace(record.history.digest.events, attributes=events.attributes[place : place + 1]), rows)
        for place, record in enumerate(records)
        if record.history.digest
    }
    return events.with_users(digests) if digests else events


def read_histories(database: Database, user_keys: Sequence[int | None], rows: Integers) -> Events:
    """In the order of `user_keys`, and empty for None. `rows` comes from `rows_by_key`."""
    found = database.fetch(_statements(database.dialect).by_key, [json.dumps(sorted(filter(None, set(user_keys))))])
    histories = {row[0]: _History(*row[1:]) for row in found}
    return _as_events([histories.get(key) or _History() for key in user_keys], rows)


def repack(database: Database, user_keys: Sequence[int]) -> None:
    """Pack those of the users who have changed since they were last packed, unless they change or go meanwhile."""
    if found := database.fetch(_statements(database.dialect).not_packed, [json.dumps(user_keys)]):
        blobs = _packed([_History(None, *row[2:]) for row in found])
        with database.write_in_turn() as connection:
            is_wanted = database.dialect.among(users.c.key, [row[0] for row in found])
            revisions = dict(connection.execute(sa.select(users.c.key, users.c.revision).where(is_wanted)).all())
            rows = [(key, revision, blob) for (key, revision, *_), blob in zip(found, blobs, strict=True)]
            store_packed(connection, [row for row in rows if revisions.get(row[0]) == row[1]])


def rows_by_key(keys: Integers, rows: Integers) -> Integers:
    """A table of each item key's row, which ends with -1. Feedback on an item with -1, or a later key, is left out."""
    table = np.full(keys.max(initial=0) + 2, -1, np.int32)
    table[keys] = rows
    return table


class _Statements(NamedTuple):
    by_id: str
    additions: str
    by_key: str
    not_packed: str


@cache
def _statements(dialect: Dialect) -> _Statements:
    def columns(*aggregates: str) -> str:
        return " || ' ' || ".join(aggregates)

    items, whole, numbers = dialect.joined("item_key"), dialect.joined, dialect.joined_floats
    microseconds = whole(f"CAST(round(timestamp * {_TIME_STEPS}) AS BIGINT)")
    ratings = f"""(SELECT {columns(items, numbers(f"rating * {_RATING_STEPS}"), whole("timestamp"))}
        FROM ratings WHERE user_key = users.key)"""
    events, later_events = (
        f"""(SELECT {columns(items, dialect.joined("type_key"), numbers("own.value"), microseconds)}
            FROM (SELECT * FROM events WHERE user_key = users.key {condition} ORDER BY revision, place) AS own)"""
        for condition in ("", "AND revision > ?")
    )
    meanings = f"""(SELECT {dialect.json_object("CAST(key AS TEXT)", "name")} FROM event_types),
        (SELECT CAST(value AS TEXT) FROM preferences WHERE name = '{EVENT_WEIGHTS}'),
        CAST(users.attributes AS TEXT)"""
    history = f"""packed.entries,
        CASE WHEN packed.user_key IS NULL THEN {ratings} END,
        CASE WHEN packed.user_key IS NULL THEN {events} END,
        {meanings}"""
    packed = "LEFT JOIN packed_histories AS packed ON packed.user_key = users.key AND packed.revision = users.revision"
    stored = """LEFT JOIN user_posteriors AS stored ON stored.version = active_version AND stored.user_key = users.key
        AND users.revision <= (SELECT revision FROM model_versions WHERE version = active_version)"""
    by_any_id = """LEFT JOIN users ON users.key = coalesce(
        (SELECT key FROM users WHERE id = wanted.value), (SELECT user_key FROM aliases WHERE id = wanted.value))"""
    by_key = f"FROM {dialect.numbers} AS wanted JOIN users ON users.key = wanted.value {packed}"
    return _Statements(
        f"""SELECT wanted.value, state.revision, active_version, stored.posterior,
                users.key, coalesce(users.id, wanted.value), {history}
            FROM state CROSS JOIN {dialect.texts} AS wanted {by_any_id} {packed} {stored}
            WHERE state.id = 1""",
        f"""SELECT wanted.value, state.revision, active_version, NULL, users.key, users.id,
                NULL, NULL, {later_events}, {meanings}
            FROM state CROSS JOIN {dialect.texts} AS wanted {by_any_id}
            WHERE state.id = 1 AND users.key = ?
            AND NOT EXISTS (SELECT 1 FROM retractions WHERE revision > ? AND user_key IN (users.key, {EVERYONE}))
            AND (users.revision <= ? OR NOT EXISTS (SELECT 1 FROM ratings WHERE user_key = users.key AND revision > ?))
        """,
        f"SELECT users.key, {history} {by_key}",
        f"SELECT users.key, users.revision, {ratings}, {events} {by_key} WHERE packed.user_key IS NULL",
    )


def _as_record(row: Sequence[Any]) -> UserRecord:
    return UserRecord._make((*row[1:6], _History(*row[6:])))


def _by_row(events: Events, rows: Integers) -> Events:
    items = rows.take(events.items, mode="clip")
    return replace(events, items=items).keep(items >= 0)


def _as_events(histories: Sequence[_History], rows: Integers | None) -> Events:
    starts, entries = unpack(_packed(histories))
    types, numbers, is_rating = entries["type"], entries["number"], entries["type"] == RATING
    known = next((history for history in histories if history.type_names), _History())
    weights, codes = meanings_by_type(known.type_names, known.chosen_weights)
    events = Events(
        starts,
        items=entries["item"].copy() if rows is None else rows.take(entries["item"], mode="clip"),
        ratings=np.where(is_rating, numbers, _NO_NUMBER),
        times=entries["time"].copy(),
        weights=weights.take(types),
        values=np.where(is_rating, _NO_NUMBER, numbers),
        types=codes.take(types) if codes.any() else no_codes(len(types)),
        orders=no_codes(len(types)),  # only the live signals and training need them, and read them apart
        attributes=np.array([_attributes(history) for history in histories], object),
    )
    return events.keep((events.items >= 0) & (events.weights != 0)).in_order()


def _attributes(history: _History) -> dict[str, Any] | None:
    return json.loads(history.attributes) if history.attributes else None


def _packed(histories: Sequence[_History]) -> list[bytes]:
    if not any(history.ratings or history.events for history in histories):
        return [history.packed or b"" for history in histories]
    raters, rated, steps, seconds = _columns([history.ratings for history in histories], _RATING_COLUMNS)
    senders, items, types, values, microseconds = _columns([history.events for history in histories], _EVENT_COLUMNS)
    ratings = entries_of(time=seconds, item=rated, type=RATING, number=steps / _RATING_STEPS)
    events = entries_of(time=microseconds / _TIME_STEPS, item=items, type=types, number=values)
    blobs = pack(np.append(ratings, events), np.append(raters, senders), len(histories))
    return [history.packed or blob for history, blob in zip(histories, blobs, strict=True)]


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
def meanings_by_type(type_names: str | None, chosen_weights: str | None) -> tuple[Floats, Integers]:
    """The weight and the code of each type of event, by its key. The arguments are JSON."""
    names, chosen = json.loads(type_names or "{}"), json.loads(chosen_weights or "{}")
    weights = np.ones(max(map(int, names), default=RATING) + 1, np.float32)
    codes = np.zeros(len(weights), np.int32)
    for key, name in names.items():
        weights[int(key)], codes[int(key)] = event_weight(name or None, chosen), type_code(name)
    return weights, codes

"""Reading and adding events, a few at a time. A pair of a user and an item may have any number."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from mmfa.domain.fields import UnknownItems
from mmfa.errors import InvalidInputError
from mmfa.store.catalogue.item_keys import resolve_items
from mmfa.store.database import Change, clock
from mmfa.store.dialects import dialect_of
from mmfa.store.log.erased_ids import erased_among
from mmfa.store.log.event_types import TYPE_NAME, add_counts, type_keys
from mmfa.store.log.ratings import Rating, store_ratings
from mmfa.store.log.users import touch_users, user_key
from mmfa.store.tables import GUEST, event_types, events, items
from mmfa_core.reading.meaning import RETURN, meaning_of

_MICROSECONDS = 1_000_000
_INSERT = """INSERT INTO events
    (user_key, revision, place, item_key, type_key, value, timestamp, id, order_id, revenue, list_id)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"""


class Event(NamedTuple):
    user: str | None  # None for a line of a guest's order
    item: str
    event: str | None = None  # its type
    value: float | None = None
    timestamp: float | None = None  # None for now
    id: str | None = None
    order: str | None = None
    revenue: float | None = None
    list: str | None = None  # the id of the recorded list that led to it


class EventSubmission(NamedTuple):
    """One request's events, which are stored all or not at all."""

    events: Sequence[Event]
    unknown_items: UnknownItems


class StoredEvents(NamedTuple):
    stored: int
    repeated: int  # those whose id had been seen before
    skipped: list[str]  # the ids of unknown items
    erased: int = 0  # those of users who were erased for ever


def store_events(change: Change, given: Sequence[Event], unknown_items: UnknownItems = "refuse") -> StoredEvents:
    """Those given without a time get times that rise in the order in which they came."""
    [outcome] = store_submissions(change, [EventSubmission(given, unknown_items)])
    if isinstance(outcome, InvalidInputError):
        raise outcome
    return outcome


def store_submissions(change: Change, submissions: Sequence[EventSubmission]) -> list[StoredEvents | InvalidInputError]:
    """`store_events` for one submission after another, in as few statements as for one.

    A submission that is refused for an unknown item has the error for its outcome, and leaves the others unharmed.
    """
    everything = [row for submission in submissions for row in submission.events]
    seen_ids = _stored_ids(change.connection, everything)
    item_keys, _ = resolve_items(change, (row.item for row in everything), "skip")
    erased = erased_among(change.connection, (row.user for row in everything if row.user is not None))
    accepted: list[Event] = []
    outcomes: list[StoredEvents | InvalidInputError] = []
    for given, unknown_items in submissions:
        allowed = [row for row in given if row.user not in erased]
        new, skipped = list(_without_repeats(allowed, seen_ids)), list[str]()
        if unknown := [row.item for row in new if row.item not in item_keys]:
            try:
                created, skipped = resolve_items(change, unknown, unknown_items)
            except InvalidInputError as refusal:
                outcomes.append(refusal)
                continue
            item_keys |= created
        known = [row for row in new if row.item in item_keys]
        seen_ids.update(row.id for row in known if row.id is not None)
        accepted += known
        outcomes.append(StoredEvents(len(known), len(allowed) - len(new), skipped, len(given) - len(allowed)))
    logged, rated = _by_meaning(accepted)
    _append(change, logged, item_keys)
    if rated:
        store_ratings(change, rated)
    return outcomes


def user_events(connection: sa.Connection, user: str, count: int, offset: int) -> tuple[list[dict[str, Any]], int]:
    """A page of the user's events, the latest first, and how many they have in all."""
    own = events.c.user_key == user_key(connection, user)
    query = (
        sa.select(
            items.c.id.label("item"), items.c.title, TYPE_NAME.label("event"), *events.c["value", "timestamp", "id"]
        )
        .add_columns(events.c.order_id.label("order"), events.c.revenue, events.c.list_id.label("list"))
        .join_from(events, items, items.c.key == events.c.item_key)
        .join(event_types, event_types.c.key == events.c.type_key)
        .where(own)
        .order_by(events.c.timestamp.desc().nulls_last(), events.c.revision.desc(), events.c.place.desc())
    )
    page = [dict(row) for row in connection.execute(query.limit(count).offset(offset)).mappings()]
    return page, connection.execute(sa.select(sa.func.count()).where(own)).scalar_one()


def _by_meaning(given: Sequence[Event]) -> tuple[list[Event], list[Rating]]:
    """(the events as they are stored, the ratings that were sent as events). A file's rows mean the same."""
    logged, rated = [], []
    for row in given:
        meant = meaning_of(row.event, row.value)
        if meant.rating is not None and row.user is not None:
            seconds = None if row.timestamp is None else math.floor(row.timestamp)
            rated.append(Rating(row.user, row.item, meant.rating, seconds))
        elif meant.type == row.event:
            logged.append(row if meant.value == row.value else row._replace(value=meant.value))
        else:
            revenue = -abs(row.revenue) if row.revenue and meant.type == RETURN else row.revenue
            logged.append(row._replace(event=meant.type, value=meant.value, revenue=revenue))
    return logged, rated


def _append(change: Change, new: Sequence[Event], item_keys: Mapping[str, int]) -> None:
    """Add the events to the log, and stamp or create their users."""
    user_keys = {None: GUEST} | touch_users(change, [row.user for row in new if row.user is not None])
    types = type_keys(change, {row.event for row in new})
    times = _assign_times(change.connection, sum(row.timestamp is None for row in new))
    rows = [
        (
            *(user_keys[row.user], change.revision, place, item_keys[row.item], types[row.event], row.value),
            *(next(times) if row.timestamp is None else row.timestamp, row.id, row.order, row.revenue, row.list),
        )
        for place, row in enumerate(new)
    ]
    dialect_of(change.connection).execute_many(change.connection, _INSERT, rows)
    add_counts(change, Counter(types[row.event] for row in new))


def _stored_ids(connection: sa.Connection, given: Sequence[Event]) -> set[str]:
    """Those of the events' ids that the log has already."""
    dialect, ids = dialect_of(connection), [row.id for row in given if row.id is not None]
    query = f"SELECT id FROM events WHERE id IN (SELECT value FROM {dialect.texts} AS given)"
    return {stored for (stored,) in dialect.execute(connection, query, [json.dumps(ids)])} if ids else set()


def _without_repeats(given: Sequence[Event], seen_ids: set[str]) -> Iterator[Event]:
    own_ids = set()
    for row in given:
        if row.id is None or not (row.id in seen_ids or row.id in own_ids):
            own_ids.add(row.id)
            yield row


def _assign_times(connection: sa.Connection, how_many: int) -> Iterator[float]:
    """Times a microsecond apart, from now on, and after all those assigned before, even if the clock was set back."""
    advance = """UPDATE state SET assigned_microseconds =
        CASE WHEN assigned_microseconds < ? THEN ? ELSE assigned_microseconds END + ? RETURNING assigned_microseconds"""
    now = round(clock(connection) * _MICROSECONDS)
    [(last,)] = dialect_of(connection).execute(connection, advance, [now, now, how_many])
    return (tick / _MICROSECONDS for tick in range(last - how_many + 1, last + 1))

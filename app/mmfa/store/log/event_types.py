"""The types of event: their keys, counts and weights."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from mmfa.domain import limits
from mmfa.errors import InvalidInputError
from mmfa.store.database import Change
from mmfa.store.dialects import dialect_of
from mmfa.store.log.retractions import retract
from mmfa.store.preferences import EVENT_WEIGHTS, read_preference, write_preference
from mmfa.store.tables import event_types, events, users
from mmfa_core.reading.event_types import event_weight

UNTYPED = ""  # the stored name of the type of events that have none
TYPE_NAME = sa.func.nullif(event_types.c.name, UNTYPED)  # for a query: NULL for that type


class EventType(NamedTuple):
    name: str | None  # None for events that have no type
    events: int
    weight: float
    chosen: bool  # whether the weight was set, and is not the usual one for the name

    def for_json(self) -> dict[str, Any]:
        return {"name": self.name, "count": self.events, "weight": self.weight}


def type_keys(change: Change, names: Iterable[str | None]) -> dict[str | None, int]:
    """The key of every type by its name, after creating those of `names` that are new."""
    known = _keys_by_name(change.connection)
    new = sorted({name or UNTYPED for name in names} - {name or UNTYPED for name in known})
    if not new:
        return known
    if len(known) + len(new) > limits.EVENT_TYPES:
        raise InvalidInputError(f"event: there would be over {limits.EVENT_TYPES:,} types of event, with {new[-1]!r}")
    change.connection.execute(event_types.insert(), [{"name": name, "count": 0} for name in new])
    return _keys_by_name(change.connection)


def add_counts(change: Change, counts: Mapping[int, int]) -> None:
    """Record how many events were added, or if negative deleted, by the key of their type."""
    add = "UPDATE event_types SET count = count + ? WHERE key = ?"
    dialect_of(change.connection).execute_many(change.connection, add, [(more, key) for key, more in counts.items()])


def chosen_weights(connection: sa.Connection) -> dict[str, float]:
    """The weights that have been set, by the name of the type: what `event_weight` takes."""
    return dict(read_preference(connection, EVENT_WEIGHTS, {}))


def choose_weights(change: Change, weights: Mapping[str, float | None]) -> None:
    """Set types' weights; None restores the usual one. Their users are stamped, so no stored posterior is stale."""
    connection, before = change.connection, chosen_weights(change.connection)
    after = {name: weight for name, weight in (before | dict(weights)).items() if weight is not None}
    write_preference(connection, EVENT_WEIGHTS, after)
    if changed := [name for name in weights if event_weight(name, before) != event_weight(name, after)]:
        keys = sa.select(event_types.c.key).where(event_types.c.name.in_(changed))
        concerned = sa.exists().where(events.c.user_key == users.c.key, events.c.type_key.in_(keys))
        connection.execute(users.update().where(concerned).values(revision=change.revision))
        retract(change)


def list_event_types(connection: sa.Connection) -> list[EventType]:
    """The types that have events or a chosen weight, the commonest first."""
    chosen = chosen_weights(connection)
    stored = connection.execute(sa.select(event_types.c.name, event_types.c.count).where(event_types.c.count > 0))
    counts = dict.fromkeys(chosen, 0) | dict(stored.all())
    return [
        EventType(name or None, count, event_weight(name or None, chosen), name in chosen)
        for name, count in sorted(counts.items(), key=lambda each: (-each[1], each[0]))
    ]


def _keys_by_name(connection: sa.Connection) -> dict[str | None, int]:
    rows = dialect_of(connection).execute(connection, "SELECT name, key FROM event_types")
    return {name or None: key for name, key in rows}

"""An experiment's participants: one row for each viewer, with their variant and their outcomes so far.

A row with no lists is a promise made at a login: it says which variant the user will get, and is not yet counted.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from mmfa.domain.assignment import assign_variant
from mmfa.store.database import Database
from mmfa.store.shelves.statements import adding, among, insert, read_rows, read_set
from mmfa.store.tables import experiments, participants, users, viewers

_KEY = ("experiment_key", "viewer_key")
_SUMS = ("lists", "clicks", "purchases", "revenue", "expired_purchases", "expired_revenue")
_IN_ANY_EXPERIMENT = participants.c.experiment_key.in_(sa.select(experiments.c.key))  # so that the primary key is used
_ON_MORE_LISTS = f"""{adding(participants, "lists")},
    variant = CASE WHEN participants.lists = 0 THEN excluded.variant ELSE participants.variant END,
    counted_from = CASE WHEN participants.counted_from < excluded.counted_from
        THEN participants.counted_from ELSE excluded.counted_from END"""


class Exposure(NamedTuple):
    """One list of an experiment."""

    experiment_key: int
    viewer_key: int
    variant: int
    served_at: float


class Spending(NamedTuple):
    """What a participant has bought, whether or not through the shelf. Revenue is in `totals.REVENUE_UNITS`."""

    experiment_key: int
    viewer_key: int
    variant: int
    user_key: int | None
    counted_from: float
    purchases: int
    revenue: int
    expired_purchases: int
    expired_revenue: int


class VariantSums(NamedTuple):
    users: int
    lists: int
    clicks: int
    purchases: int
    revenue: float
    metric_squares: float  # the sum over users of the square of the experiment's metric


def add_exposures(connection: sa.Connection, exposures: Iterable[Exposure]) -> set[int]:
    """Returns the keys of the users who have just become participants: their purchases may be here already."""
    known = read_set(connection, sa.select(experiments.c.key))  # one may have been deleted since its list was served
    by_participant = defaultdict(list)
    for exposure in sorted(exposures, key=lambda each: each.served_at):
        if exposure.experiment_key in known:
            by_participant[exposure.experiment_key, exposure.viewer_key].append(exposure)
    if not by_participant:
        return set()
    rows = [(*own[0], len(own)) for own in by_participant.values()]
    columns = *_KEY, "variant", "counted_from", "lists"
    insert(connection, participants, columns, rows, _ON_MORE_LISTS)

    earliest = min(own[0].served_at for own in by_participant.values())
    are_theirs = among(connection, participants.c.viewer_key, {viewer for _, viewer in by_participant})
    query = _with_users(users.c.key).where(_IN_ANY_EXPERIMENT, are_theirs, participants.c.counted_from >= earliest)
    return read_set(connection, query) - {None}


def add_clicks(connection: sa.Connection, amounts: Mapping[tuple[int, int], int]) -> None:
    """By the keys of experiment and viewer. Those who get the same amount share a statement."""
    alike = defaultdict(list)
    for (experiment_key, viewer_key), amount in amounts.items():
        alike[experiment_key, amount].append(viewer_key)
    for (experiment_key, amount), viewer_keys in alike.items():
        update = participants.update().filter_by(experiment_key=experiment_key)
        are_theirs = among(connection, participants.c.viewer_key, viewer_keys)
        connection.execute(update.where(are_theirs).values(clicks=participants.c.clicks + amount))


def read_spending(connection: sa.Connection, user_keys: Collection[int]) -> list[tuple[Spending, int | None]]:
    """These users' rows, each with the key that its user has now: None if an undone import took the user away."""
    stored = participants.c
    microseconds = sa.cast(sa.func.round(stored.counted_from * 1e6), sa.BigInteger)
    columns = [microseconds if name == "counted_from" else stored[name] for name in Spending._fields]
    query = _with_users(users.c.key.label("current_key"), *columns).where(stored.lists > 0)
    their_viewers = sa.select(viewers.c.key).join(users, users.c.id == viewers.c.id)
    their_viewers = their_viewers.where(among(connection, users.c.key, user_keys)).correlate(None)
    theirs_now = query.where(_IN_ANY_EXPERIMENT, stored.viewer_key.in_(their_viewers))
    counted_from_them = query.where(among(connection, stored.user_key, user_keys))
    found = [(Spending(*row), key) for key, *row in read_rows(connection, theirs_now.union(counted_from_them))]
    return [(row._replace(counted_from=row.counted_from / 1e6), key) for row, key in found]


def write_spending(connection: sa.Connection, rows: list[Spending]) -> None:
    replacing = ", ".join(f"{name} = excluded.{name}" for name in Spending._fields if name not in _KEY)
    insert(connection, participants, Spending._fields, rows, replacing)


def buyers_counted_before(connection: sa.Connection, moment: float) -> set[int]:
    """The keys of the users whose counted purchases may lie before this moment."""
    query = sa.select(participants.c.user_key).where(participants.c.user_key.is_not(None))
    return read_set(connection, query.where(participants.c.counted_from < moment))


def stop_times(connection: sa.Connection) -> dict[int, float]:
    """Of the experiments that have stopped, by key."""
    stopped = sa.select(*experiments.c["key", "stopped_at"]).where(experiments.c.stopped_at.is_not(None))
    return dict(connection.execute(stopped).all())


def sum_variant(connection: sa.Connection, experiment_key: int, variant: int, metric: str) -> VariantSums:
    stored = participants.c
    outcomes = {
        "clicks": stored.clicks,
        "purchases": stored.purchases + stored.expired_purchases,
        "revenue": stored.revenue + stored.expired_revenue,
    }
    measured = sa.cast(outcomes[metric], sa.Double)
    sums = (sa.func.coalesce(sa.func.sum(each), 0) for each in (stored.lists, *outcomes.values(), measured * measured))
    query = sa.select(sa.func.count(), *sums).where(stored.experiment_key == experiment_key, stored.variant == variant)
    return VariantSums(*connection.execute(query.where(stored.lists > 0)).one())


def fetch_variants(database: Database, ids: Collection[str]) -> dict[tuple[int, str], int]:
    """These users' variants in the running experiments, by the experiment's key and the id, which may be an alias."""
    query = f"""SELECT participants.experiment_key, wanted.value, participants.variant
        FROM {database.dialect.texts} AS wanted
        CROSS JOIN viewers CROSS JOIN experiments CROSS JOIN participants
        WHERE viewers.id = coalesce(
                (SELECT users.id FROM aliases JOIN users ON users.key = user_key WHERE aliases.id = wanted.value),
                wanted.value)
            AND experiments.stopped_at IS NULL
            AND participants.experiment_key = experiments.key AND participants.viewer_key = viewers.key"""
    return {(key, user): variant for key, user, variant in database.fetch(query, [json.dumps(list(ids))])}


def merge_participants(connection: sa.Connection, visitor_key: int, viewer_key: int) -> None:
    """Add the visitor's outcomes to the viewer's. A viewer who has had a list keeps their variant."""
    visitors, owns = (remove_participant(connection, key) for key in (visitor_key, viewer_key))
    for experiment_key in visitors.keys() | owns.keys():
        rows = [found[experiment_key] for found in (owns, visitors) if experiment_key in found]
        shown = [row for row in rows if row["lists"]] or rows[:1]
        merged = dict(shown[0]) | {name: sum(row[name] for row in shown) for name in _SUMS}
        merged["counted_from"] = min(row["counted_from"] for row in shown)
        merged["user_key"] = next((row["user_key"] for row in shown if row["user_key"]), None)
        connection.execute(participants.insert().values(merged | {"viewer_key": viewer_key}))


def promise_variants(connection: sa.Connection, visitor: str, viewer_key: int) -> None:
    """Where a viewer who logs in has no variant yet, give them the visitor's, whose lists may not be stored yet."""
    has_one = sa.exists().where(participants.c.experiment_key == experiments.c.key)
    has_one = has_one.where(participants.c.viewer_key == viewer_key)
    running = sa.select(*experiments.c["key", "name", "shares"]).where(experiments.c.stopped_at.is_(None), ~has_one)
    rows = [
        (key, viewer_key, assign_variant(name, visitor, shares)) for key, name, shares in connection.execute(running)
    ]
    insert(connection, participants, (*_KEY, "variant"), rows)


def is_participant() -> sa.Exists:
    """A condition for a query on `viewers`."""
    return sa.exists().where(_IN_ANY_EXPERIMENT, participants.c.viewer_key == viewers.c.key)


def remove_participant(connection: sa.Connection, viewer_key: int) -> dict[int, sa.RowMapping]:
    """Returns the viewer's rows, by the key of their experiment."""
    removal = participants.delete().where(_IN_ANY_EXPERIMENT, participants.c.viewer_key == viewer_key)
    return {row["experiment_key"]: row for row in connection.execute(removal.returning(participants)).mappings()}


def _with_users(*columns: sa.ColumnElement[Any]) -> sa.Select[Any]:
    with_viewers = participants.join(viewers, viewers.c.key == participants.c.viewer_key)
    return sa.select(*columns).select_from(with_viewers.outerjoin(users, users.c.id == viewers.c.id))

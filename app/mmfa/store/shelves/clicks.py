"""Clicks and what they earned: reading the events that they follow from, and storing them with the totals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from mmfa.store.shelves import participants, totals
from mmfa.store.shelves.statements import among, insert, read_rows, read_set
from mmfa.store.tables import GUEST, clicks, event_types, events, recorded_lists
from mmfa_core.reading.event_types import event_kind


class ShopEvent(NamedTuple):
    """An event that is a click, a purchase or a return. A purchase may be a click as well."""

    user_key: int
    item_key: int
    kind: str | None  # "purchase", "return" or neither
    time: float | None = None
    quantity: float | None = None
    revenue: float | None = None
    order: str | None = None
    clicked_list: str | None = None  # its `list`, if that is recorded and holds the item


class Click(NamedTuple):
    user_key: int
    list_id: str
    item_key: int
    purchases: int
    revenue: int  # in `totals.REVENUE_UNITS`


def read_shop_events(connection: sa.Connection, user_keys: Collection[int]) -> list[ShopEvent]:
    """Those of these users, in the order in which they were stored."""
    types = read_rows(connection, sa.select(event_types.c.key, event_types.c.name))
    kinds = {key: kind for key, name in types if (kind := event_kind(name))}
    microseconds = sa.cast(sa.func.round(events.c.timestamp * 1e6), sa.BigInteger)  # a float would lose its last digit
    query = (
        sa.select(*events.c["revision", "place", "user_key", "item_key", "type_key"], microseconds)
        .add_columns(*events.c["value", "revenue", "order_id"], _clicked_list().label("clicked_list"))
        .where(among(connection, events.c.user_key, user_keys))
        .where(events.c.list_id.is_not(None) | events.c.type_key.in_(kinds))
    )
    if GUEST in user_keys:  # of the many guests' orders, few come from a list
        lines = events.alias()
        from_a_list = sa.select(lines.c.order_id).where(lines.c.user_key == GUEST, lines.c.list_id.is_not(None))
        query = query.where((events.c.user_key != GUEST) | events.c.order_id.in_(from_a_list))
    return [
        ShopEvent(user, item, kinds.get(type_key), None if time is None else time / 1e6, *details)
        for _, _, user, item, type_key, time, *details in sorted(read_rows(connection, query), key=lambda row: row[:3])
    ]


def users_with_clicks(connection: sa.Connection, user_keys: Collection[int]) -> set[int]:
    """Those of them who have a stored click, or an event that may be one."""
    stored = sa.select(clicks.c.user_key).where(among(connection, clicks.c.user_key, user_keys))
    possible = sa.select(events.c.user_key).where(among(connection, events.c.user_key, user_keys))
    return read_set(connection, stored.union(possible.where(events.c.list_id.is_not(None))))


def users_naming(connection: sa.Connection, list_ids: Collection[str]) -> set[int]:
    """The users who have an event with one of these as its `list`."""
    return read_set(connection, sa.select(events.c.user_key).where(among(connection, events.c.list_id, list_ids)))


def read_clicks(connection: sa.Connection, user_keys: Collection[int]) -> set[Click]:
    query = sa.select(clicks).where(among(connection, clicks.c.user_key, user_keys))
    return {Click(*row) for row in read_rows(connection, query)}


def clicks_on_lists_of(connection: sa.Connection, viewer_key: int) -> set[Click]:
    shown = sa.select(recorded_lists.c.id.label("list_id")).filter_by(viewer_key=viewer_key)
    query = sa.select(clicks).where(among(connection, clicks.c.list_id, read_set(connection, shown)))
    return {Click(*row) for row in read_rows(connection, query)}


def replace_clicks(connection: sa.Connection, old: set[Click], new: set[Click]) -> None:
    """Store `new` in place of `old`, and bring the shelves' totals and the experiments into line.

    `old` must hold every stored click that one of its users made on one of its lists.
    """
    changed = old ^ new
    if not changed:
        return
    list_ids, user_keys = {click.list_id for click in changed}, {click.user_key for click in changed}
    _count_lists(connection, list_ids, -1)
    are_stale = among(connection, clicks.c.list_id, list_ids) & among(connection, clicks.c.user_key, user_keys)
    connection.execute(clicks.delete().where(are_stale))
    rows = [click for click in new if click.list_id in list_ids and click.user_key in user_keys]
    insert(connection, clicks, Click._fields, rows)
    _count_lists(connection, list_ids, 1)


def _clicked_list() -> sa.ScalarSelect[str]:
    """For a query on `events`: the event's list, if that holds its item. Any item is on a site's own list."""
    item_keys = recorded_lists.c.item_keys
    holds_item = ("," + item_keys + ",").contains("," + sa.cast(events.c.item_key, sa.Text) + ",")
    is_named = recorded_lists.c.id == events.c.list_id
    return sa.select(recorded_lists.c.id).where(is_named, item_keys.is_(None) | holds_item).scalar_subquery()


def _count_lists(connection: sa.Connection, list_ids: Collection[str], sign: int) -> None:
    """Add what these lists' stored clicks come to (`sign` 1), or take it away (-1)."""
    # Two people may click one item of a shared list; that is one click, with the purchases of both.
    sums = sa.func.count(clicks.c.item_key.distinct()), sa.func.sum(clicks.c.purchases), sa.func.sum(clicks.c.revenue)
    query = (
        sa.select(*recorded_lists.c["shelf", "day", "experiment_key", "viewer_key"], *sums)
        .join_from(clicks, recorded_lists, recorded_lists.c.id == clicks.c.list_id)
        .where(among(connection, clicks.c.list_id, list_ids))
        .group_by(recorded_lists.c.id)
    )
    by_day = {column: defaultdict[totals.ShelfDay, int](int) for column in ("clicks", "purchases", "revenue")}
    by_participant: defaultdict[tuple[int, int], int] = defaultdict(int)
    for shelf, day, experiment_key, viewer_key, clicked, purchases, revenue in read_rows(connection, query):
        for amounts, amount in zip(by_day.values(), (clicked, purchases, revenue), strict=True):
            amounts[totals.ShelfDay(shelf, day)] += sign * amount
        if experiment_key is not None and viewer_key is not None:
            by_participant[experiment_key, viewer_key] += sign * clicked
    for column, amounts in by_day.items():
        totals.add_to_days(connection, column, amounts)
    participants.add_clicks(connection, by_participant)

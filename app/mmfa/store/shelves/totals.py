"""Each shelf's daily totals. They are kept up to date as lists and clicks come, so a report reads no list.

Distinct users do not add up over days. So a day's users are counted apart by the *previous day* on which each saw the
shelf. The distinct users of any period are then those of its days whose previous day lies before the period.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

import sqlalchemy as sa

from mmfa.store.shelves.statements import adding, among, insert, read_rows
from mmfa.store.tables import recorded_lists, shelf_days, shelf_users, viewers

DAY_SECONDS = 86_400
REVENUE_UNITS = 10_000  # in one of the site's currency
_NEVER = -1  # the previous day of a newcomer


class ShelfDay(NamedTuple):
    shelf: str
    day: int


class DayTotals(NamedTuple):
    day: int
    lists: int
    users: int
    clicks: int
    purchases: int
    revenue: float  # in `REVENUE_UNITS`


def read_days(connection: sa.Connection, shelf: str, first: int, last: int) -> list[DayTotals]:
    """Those from `first` to `last`, both included, on which the shelf served a list."""
    same_day = (shelf_users.c.shelf == shelf) & (shelf_users.c.day == shelf_days.c.day)
    users = sa.select(sa.func.coalesce(sa.func.sum(shelf_users.c.users), 0)).where(same_day).scalar_subquery()
    query = sa.select(*shelf_days.c["day", "lists"], users, *shelf_days.c["clicks", "purchases", "revenue"])
    query = query.where(shelf_days.c.shelf == shelf, shelf_days.c.day.between(first, last), shelf_days.c.lists > 0)
    return sorted(DayTotals(*row) for row in read_rows(connection, query))


def distinct_users(connection: sa.Connection, shelf: str, first: int, last: int) -> int:
    is_first_in_period = shelf_users.c.day.between(first, last) & (shelf_users.c.previous_day < max(first, 0))
    query = sa.select(sa.func.sum(shelf_users.c.users)).where(shelf_users.c.shelf == shelf, is_first_in_period)
    return connection.scalar(query) or 0


def add_to_days(connection: sa.Connection, column: str, amounts: Mapping[ShelfDay, float]) -> None:
    """Add to `lists`, `clicks`, `purchases` or `revenue`."""
    rows = [(*shelf_day, amount) for shelf_day, amount in amounts.items() if amount]
    insert(connection, shelf_days, ("shelf", "day", column), rows, adding(shelf_days, column))


def count_arrivals(connection: sa.Connection, shelf: str, day: int, viewer_keys: Collection[int]) -> None:
    """Count these viewers as that day's users, unless they are already. Call it before their lists are inserted."""
    listed = recorded_lists.c
    theirs = (listed.viewer_key == viewers.c.key) & (listed.shelf == shelf)
    previous_day = sa.select(sa.func.coalesce(sa.func.max(listed.day), _NEVER)).where(theirs, listed.day < day)
    next_day = sa.select(sa.func.min(listed.day)).where(theirs, listed.day >= day)
    query = sa.select(previous_day.scalar_subquery(), next_day.scalar_subquery()).select_from(viewers)
    changes: Counter[tuple[str, int, int]] = Counter()
    for before, after in read_rows(connection, query.where(among(connection, viewers.c.key, viewer_keys))):
        if after == day:
            continue
        changes[shelf, day, before] += 1
        if after is not None:  # around midnight, another worker may have stored a later day's list first
            changes[shelf, after, before] -= 1
            changes[shelf, after, day] += 1
    _add_to_users(connection, changes)


def count_viewer(connection: sa.Connection, viewer_key: int, sign: int) -> None:
    """Put a viewer and their stored lists into the totals (`sign` 1), or take them out (-1)."""
    shelf_and_day = recorded_lists.c["shelf", "day"]
    query = sa.select(*shelf_and_day, sa.func.count()).filter_by(viewer_key=viewer_key).group_by(*shelf_and_day)
    lists = {ShelfDay(shelf, day): sign * count for shelf, day, count in read_rows(connection, query)}
    add_to_days(connection, "lists", lists)
    users, last_seen = {}, dict[str, int]()
    for shelf, day in sorted(lists):
        users[shelf, day, last_seen.get(shelf, _NEVER)] = sign
        last_seen[shelf] = day
    _add_to_users(connection, users)


def _add_to_users(connection: sa.Connection, changes: Mapping[tuple[str, int, int], int]) -> None:
    rows = [(*key, users) for key, users in changes.items() if users]
    insert(connection, shelf_users, shelf_users.c.keys(), rows, adding(shelf_users, "users"))

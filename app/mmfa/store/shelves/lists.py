"""Recorded lists: their ids, storing them a batch at a time, and deleting old ones."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import chain
from typing import NamedTuple

import sqlalchemy as sa

from mmfa.store.log.erased_ids import erased_among
from mmfa.store.shelves import participants, totals, viewers
from mmfa.store.shelves.clicks import users_naming
from mmfa.store.shelves.statements import among, insert, read_rows, read_set
from mmfa.store.tables import clicks, items, recorded_lists


class ServedList(NamedTuple):
    id: str
    served_at: float
    shelf: str
    user: str | None
    items: Sequence[str] | None  # None if the site showed its own
    experiment_key: int | None = None
    variant: int | None = None


def new_list_id(served_at: float) -> str:
    """24 hex digits: the time, so that ids sort by age, and then 48 random bits, so that none can be guessed."""
    return _id_prefix(served_at) + os.urandom(6).hex()


def any_stored(connection: sa.Connection, served: Sequence[ServedList]) -> bool:
    are_these = among(connection, recorded_lists.c.id, (each.id for each in served))
    return bool(connection.scalar(sa.select(sa.exists().where(are_these))))


def store_lists(connection: sa.Connection, served: Sequence[ServedList]) -> set[int]:
    """Store lists, and count them and their users. Returns the keys of the users whose events may have come first."""
    served = _without_erased_users(connection, served)
    viewer_keys = viewers.viewer_keys(connection, {each.user for each in served if each.user})

    by_day = defaultdict(list)
    for each in served:
        by_day[each.shelf, int(each.served_at // totals.DAY_SECONDS)].append(each)
    for (shelf, day), lists in by_day.items():
        totals.count_arrivals(connection, shelf, day, {viewer_keys[each.user] for each in lists if each.user})
        totals.add_to_days(connection, "lists", {totals.ShelfDay(shelf, day): len(lists)})
        _insert_lists(connection, lists, day, viewer_keys)

    exposures = [
        participants.Exposure(each.experiment_key, viewer_keys[each.user], each.variant, each.served_at)
        for each in served
        if each.user and each.experiment_key is not None and each.variant is not None
    ]
    return participants.add_exposures(connection, exposures) | users_naming(connection, [each.id for each in served])


def oldest_lists(connection: sa.Connection, before: float, most: int) -> set[str]:
    """The ids of lists that were served before this time."""
    older = sa.select(recorded_lists.c.id).where(recorded_lists.c.id < _id_prefix(max(before, 0)))
    return read_set(connection, older.order_by(recorded_lists.c.id).limit(most))


def delete_lists(connection: sa.Connection, list_ids: Collection[str]) -> int:
    """With their clicks, and the viewers who had no other. The totals stay as they are. Returns how many."""
    are_these = among(connection, recorded_lists.c.id, list_ids)
    viewer_keys = read_set(connection, sa.select(recorded_lists.c.viewer_key).where(are_these)) - {None}
    connection.execute(clicks.delete().where(among(connection, clicks.c.list_id, list_ids)))
    deleted = connection.execute(recorded_lists.delete().where(are_these)).rowcount
    viewers.delete_unused_viewers(connection, viewer_keys)
    return deleted


def _without_erased_users(connection: sa.Connection, served: Sequence[ServedList]) -> list[ServedList]:
    """A list from before its user's erasure is dropped. A later one, for a user erased for ever, names nobody."""
    ids = {each.user for each in served if each.user}
    erased_at, barred = viewers.erasure_times(connection, ids), erased_among(connection, ids)
    kept = (each for each in served if each.served_at > erased_at.get(each.user or "", 0))
    return [each._replace(user=None) if each.user in barred else each for each in kept]


def _insert_lists(connection: sa.Connection, lists: list[ServedList], day: int, viewer_keys: dict[str, int]) -> None:
    shown = set(chain.from_iterable(each.items or () for each in lists))
    as_text = sa.select(items.c.id, sa.cast(items.c.key, sa.Text)).where(among(connection, items.c.id, shown))
    item_keys = defaultdict(str, read_rows(connection, as_text))  # an item that was deleted since leaves a gap

    def row(each: ServedList) -> tuple[object, ...]:
        keys = None if each.items is None else ",".join(map(item_keys.__getitem__, each.items))
        return each.id, each.shelf, day, viewer_keys.get(each.user or ""), each.experiment_key, each.variant, keys

    insert(connection, recorded_lists, recorded_lists.c.keys(), list(map(row, lists)))


def _id_prefix(moment: float) -> str:
    return f"{int(moment * 1000):012x}"

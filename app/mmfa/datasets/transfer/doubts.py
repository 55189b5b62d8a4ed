"""What looks wrong in an import's files, beside what the database holds. None of it stops the import."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import polars as pl
import sqlalchemy as sa

from mmfa.datasets.transfer.comparing import Keys
from mmfa.datasets.transfer.contents import Contents
from mmfa.datasets.transfer.lookalikes import case_twins, respelled
from mmfa.datasets.transfer.staging import StagedFeedback
from mmfa.domain.scale import scale_change
from mmfa.store import bulk, tables
from mmfa.store.catalogue.items import items_in_order
from mmfa.store.log.event_matching import stored_near
from mmfa.store.log.event_types import list_event_types

_LATEST_IDS = 200_000  # of the stored users or items, with which new ids are compared
_SAMPLE = 1_000  # rows, where a fault would show in most of them
_FEWEST = 3  # rows or ids that must agree; fewer may do so by chance
_MOST_REPEATS = 50  # of a stored event that are tried against a new one, which bounds the pairs
_HOUR, _DAY = 3_600, 86_400
_WIDEST_TIME_ZONE = 14 * _HOUR


class _Ids(NamedTuple):
    """The users or the items."""

    kind: str
    given: pl.Series  # all that the files name
    new: pl.Series
    stored: pl.Series  # the latest

    @classmethod
    def of(cls, connection: sa.Connection, table: sa.Table, given: pl.Series, keys: pl.Series) -> _Ids:
        new = given.filter(keys.is_null())
        return cls(table.name, given, new, bulk.latest_ids(connection, table, _LATEST_IDS if len(new) else 0))


def doubts(connection: sa.Connection, contents: Contents, keys: Keys, scale_setting: str | None) -> Iterator[str]:
    feedback = contents.feedback
    items = _Ids.of(connection, tables.items, feedback.items.ids, keys.items)
    users = _Ids.of(connection, tables.users, feedback.users.ids, keys.users)
    yield from _swapped(items, users) or _respelled(items) or _unknown_items(items, contents)
    yield from _undescribed(contents, keys)
    yield from _respelled(users)
    yield from _differing_in_case("ids of items", items.new, items.stored)
    yield from _differing_in_case("ids of users", users.new, users.stored)
    given_types = pl.Series(list(feedback.event_types), dtype=pl.String).drop_nulls()
    stored_types = pl.Series([each.name for each in list_event_types(connection)], dtype=pl.String).drop_nulls()
    new_types = given_types.filter(~given_types.is_in(stored_types.implode()))
    yield from _differing_in_case("types of event", new_types, stored_types)
    yield from _changed_kinds(connection, contents.items)
    if feedback.range and not scale_setting and (change := scale_change(connection, *feedback.range)):
        yield f"the stored ratings are on the scale {change[0]}, and these widen it to {change[1]}"


def odd_times(feedback: StagedFeedback, now: float, retain_days: float | None) -> Iterator[str]:
    first, last = feedback.period or (now, now)
    if last > now + _DAY:
        day = datetime.fromtimestamp(last, UTC).date()
        yield f"some times are in the future, up to {day}. Check --date-order, and their unit"
    if retain_days and first < now - retain_days * _DAY:
        yield f"some rows are older than MMFA_RETAIN_DAYS, {retain_days:g}: they will be deleted, but for ratings"


def shifted_times(connection: sa.Connection, new_events: pl.DataFrame, last_user: int) -> Iterator[str]:
    """The same log, exported in another time zone, would count twice."""
    sample = new_events.drop_nulls(["user_key", "item_key", "timestamp"]).head(_SAMPLE)
    stored = stored_near(connection, sample, last_user, _WIDEST_TIME_ZONE)
    same_but_for_time = "user_key", "item_key", "event", "value"
    stored = stored.group_by(same_but_for_time).head(_MOST_REPEATS)
    shift = (pl.col("timestamp") - pl.col("timestamp_right")).dt.total_seconds()
    pairs = sample.join(stored, on=same_but_for_time, nulls_equal=True).select("place", shift=shift)
    is_time_zone = pl.col("shift").abs().is_between(1, _WIDEST_TIME_ZONE), pl.col("shift") % (_HOUR // 4) == 0
    for seconds, count in pairs.filter(is_time_zone).unique()["shift"].value_counts(sort=True).head(1).rows():
        if count >= max(_FEWEST, sample.height / 2):
            yield (
                f"many new events are stored ones, {abs(seconds) / _HOUR:g} h {'later' if seconds > 0 else 'earlier'}. "
                "If the file is only in another time zone, they would count twice"
            )


def _swapped(items: _Ids, users: _Ids) -> list[str]:
    def are_mostly(ids: _Ids, others: _Ids) -> bool:
        return ids.new.is_in(others.stored.implode()).sum() > len(ids.given) / 2

    if are_mostly(items, users) and are_mostly(users, items):
        return ["most of the items are stored as users, and the users as items. --column user=NAME names the right one"]
    return []


def _respelled(ids: _Ids) -> list[str]:
    """A few new ids may resemble old ones by chance, but not a third of them."""
    found, (new, stored) = respelled(ids.new.head(_LATEST_IDS), ids.stored)
    if found < max(min(_FEWEST, len(ids.given)), min(len(ids.new), _LATEST_IDS) / 3, 1):
        return []
    return [f"{found:,} of the {len(ids.new):,} new {ids.kind} look like stored ones, such as {new!r} and {stored!r}"]


def _unknown_items(items: _Ids, contents: Contents) -> list[str]:
    """Users come and go, but a log mostly names the items that a catalogue has."""
    undescribed = items.new.filter(~items.new.is_in(contents.items["item"].implode()))
    if items.stored.is_empty() or len(undescribed) <= len(items.given) / 2:
        return []
    return [
        f"{len(undescribed):,} of the {len(items.given):,} items are not in the catalogue, such as {undescribed[0]!r}; "
        f"stored ones look like {items.stored[0]!r}"
    ]


def _undescribed(contents: Contents, keys: Keys) -> Iterator[str]:
    """The feedback's items beside those of the same import's file of items."""
    feedback, described = contents.feedback, contents.items["item"]
    if not (feedback.rows and len(described)):
        return
    others = feedback.items.ids.slice(len(described)).filter(keys.items.slice(len(described)).is_null())
    found, (named, listed) = respelled(others.head(_LATEST_IDS), described.head(_LATEST_IDS))
    if found >= max(_FEWEST, len(others) / 3):
        yield f"{found:,} items of the feedback look like described ones, such as {named!r} and {listed!r}"
    elif len(others) and not feedback.names_described_items:
        yield (
            f"no item of the feedback, such as {others[-1]!r}, is among the described items, such as "
            f"{described[0]!r}. If another column holds their ids, pass --column item=NAME"
        )


def _differing_in_case(what: str, new: pl.Series, stored: pl.Series) -> Iterator[str]:
    found, (one, other) = case_twins(new, stored)
    if found:
        more = f", as do {found - 1:,} more pairs" if found > 2 else ", as does one more pair" * (found - 1)
        yield f"the {what} {one!r} and {other!r} differ only in case{more}; they stay apart"


def _changed_kinds(connection: sa.Connection, described: pl.DataFrame) -> Iterator[str]:
    """A price that turns into text matches no range in `where`."""
    given = _usual_kinds(map(json.loads, described["attributes"].head(_SAMPLE)))
    stored = _usual_kinds(item.attributes for item in items_in_order(connection, slice(0, _SAMPLE if given else 0)))
    for name, kind in given.items():
        if stored.get(name, kind) != kind:
            yield f"the attribute {name!r} is {kind} here, but {stored[name]} in the stored items"


def _usual_kinds(objects: Iterable[dict[str, Any]]) -> dict[str, str]:
    names = {bool: "true or false", int: "a number", float: "a number", str: "text", list: "a list"}
    kinds = defaultdict[str, Counter[str]](Counter)
    for attributes in objects:
        for name, value in attributes.items():
            kinds[name][names[type(value)]] += 1
    return {name: counts.most_common(1)[0][0] for name, counts in kinds.items()}

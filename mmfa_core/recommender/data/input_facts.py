"""From the caller's frames of items and of users to their facts and attributes."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import partial
from itertools import repeat
from typing import Any, Generic, NamedTuple, TypeVar

import polars as pl

from mmfa_core.column_names import ITEM_COLUMNS, USER_COLUMNS
from mmfa_core.errors import InputError
from mmfa_core.frames import as_polars, ids_as_text, plain
from mmfa_core.recommender.data.facts import ItemFacts, is_missing, release_year
from mmfa_core.recommender.data.roles import Roles
from mmfa_core.recommender.side.encoders import labels_of

Facts = TypeVar("Facts")
Attributes = Mapping[str, Any]


class Described(NamedTuple, Generic[Facts]):
    """Items or users, with what is known of each."""

    ids: pl.Series  # in the caller's type
    by_id: Mapping[str, Facts]

    @classmethod
    def of(cls, by_id: Mapping[str, Facts]) -> Described[Facts]:
        return cls(pl.Series(list(by_id), dtype=pl.String), by_id)


def read_items(
    items: Any, attribute_names: Collection[str] = (), earlier: Callable[[str], ItemFacts] | None = None
) -> Described[ItemFacts]:
    """A column among `attribute_names` is an attribute, whatever its name suggests.

    An item keeps those of its `earlier` facts for which the frame has no column.
    """
    roles = Roles.find(as_polars(items, "items"), "items", ITEM_COLUMNS, ["item"], attribute_names)
    ids = _distinct_ids(roles, "item")
    read: dict[str, Any] = {
        "title": roles.optional("title", _titles),
        "release_year": roles.optional("release_date", partial(_release_years, ids)),
        "genres": roles.optional("genres", _genres),
    }
    columns, replaced = {name: cells for name, cells in read.items() if cells is not None}, set(roles.others.columns)
    attributes = _attributes(roles.others, len(ids))
    fields = ({"attributes": attributes} | columns).get
    given = map(ItemFacts, *(fields(name) or repeat(default) for name, default in ItemFacts._field_defaults.items()))
    by_id = dict(zip(ids, given, strict=False))
    if earlier is None:
        return Described(roles["item"], by_id)
    for item, facts in by_id.items():
        before = earlier(item)
        kept = {name: value for name, value in before.attributes.items() if name not in replaced}
        changed = {name: getattr(facts, name) for name in columns}
        by_id[item] = before._replace(attributes=kept | dict(facts.attributes), **changed)
    return Described(roles["item"], by_id)


def read_users(users: Any) -> Described[Attributes]:
    roles = Roles.find(as_polars(users, "users"), "users", USER_COLUMNS, ["user"])
    ids = _distinct_ids(roles, "user")
    return Described(roles["user"], dict(zip(ids, _attributes(roles.others, len(ids)), strict=True)))


def _titles(column: pl.Series) -> list[str | None]:
    return [None if is_missing(cell) else str(cell).strip() for cell in column.to_list()]


def _distinct_ids(roles: Roles, role: str) -> list[str]:
    ids = ids_as_text(roles[role], f"{roles.what}: {role}")
    if ids.is_duplicated().any():
        raise InputError(f"{roles.what} holds {ids.filter(ids.is_duplicated())[0]!r} more than once")
    return ids.to_list()


def _release_years(ids: list[str], column: pl.Series) -> list[float | None]:
    years = []
    for item, cell in zip(ids, column.to_list(), strict=True):
        try:
            years.append(release_year(cell))
        except InputError as error:
            raise InputError(f"item {item!r}: {error}") from None
    return years


def _genres(column: pl.Series) -> list[list[str]]:
    return [labels_of(re.split(r"[|,]", cell) if isinstance(cell, str) else cell) for cell in column.to_list()]


def _attributes(columns: pl.DataFrame, count: int) -> list[dict[str, Any]]:
    by_row: list[dict[str, Any]] = [{} for _ in range(count)]
    for column in columns:
        name = column.name
        for attributes, cell in zip(by_row, column.to_list(), strict=True):
            if not is_missing(cell):
                attributes[name] = _attribute(cell)
    return by_row


def _attribute(cell: Any) -> Any:
    """The cell as a value that JSON can hold: a date becomes its year, and a duration its seconds."""
    match cell:
        case None | str() | int() | float():
            return cell
        case datetime.date():
            return release_year(cell)
        case datetime.timedelta():
            return cell.total_seconds()
        case Decimal():
            return float(cell)
        case list():
            return [_attribute(part) for part in plain(cell)]
    return str(cell)

"""From the caller's frames and ids to events and facts by row number."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.frames import as_polars, ids_as_text, plain
from mmfa_core.kernels.compiled import kernel
from mmfa_core.recommender.data.event_types import event_weight
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts, is_missing, release_year
from mmfa_core.recommender.data.ids import number_ids
from mmfa_core.recommender.settings import Settings
from mmfa_core.recommender.side.encoders import labels_of

_NOT_ATTRIBUTES = ("item", "title", "release_date", "genres")
_LARGEST_NUMBER = 1e15
_DEFAULTS = Settings()


class Inputs(NamedTuple):
    """Ids are sorted, so that the order of the caller's rows cannot matter."""

    users: pl.Series
    items: pl.Series
    events: Events
    facts: list[ItemFacts]


def read_inputs(events: Any, items: Any = None, users: Any = None, settings: Settings = _DEFAULTS) -> Inputs:
    facts, attributes = {} if items is None else read_facts(items), {} if users is None else read_users(users)
    return numbered_inputs(as_polars(events, "events"), facts, attributes, settings)


def numbered_inputs(
    events: pl.DataFrame,
    facts: Mapping[str, ItemFacts],
    attributes: Mapping[str, Mapping[str, Any]] | None = None,
    settings: Settings = _DEFAULTS,
) -> Inputs:
    _require(events, "events", "user", "item")
    user_ids, users = number_ids(events["user"], "events: user", pl.Series(list(attributes or ()), dtype=pl.String))
    item_ids, rows = number_ids(events["item"], "events: item", pl.Series(list(facts), dtype=pl.String))
    by_user = [attributes.get(user) for user in user_ids] if attributes else None
    log = Events.of_entries(users, rows, len(user_ids), attributes=by_user, **event_columns(events, settings))
    if "rating" in events:
        is_current = _is_current(log.starts, log.items, log.ratings, len(item_ids))
        log = log if is_current.all() else log.keep(is_current)
    return Inputs(user_ids, item_ids, log, [facts.get(item, ItemFacts()) for item in item_ids])


def event_columns(events: pl.DataFrame, settings: Settings) -> dict[str, Floats]:
    """The keyword arguments of `Events.of_entries` that this frame has."""
    columns = {}
    if "rating" in events:
        columns["ratings"] = _numbers(events["rating"])
    for role, name, read in [("timestamp", "times", _seconds), ("value", "values", _numbers)]:
        if role in events and (settings.time or role != "timestamp"):
            try:
                columns[name] = read(events[role])
            except InputError as error:
                warnings.warn(f"{error}. The column is left out", stacklevel=2)
    if "event" in events:
        types = events["event"].cast(pl.String)
        weights = {name: event_weight(name, settings.event_weights) for name in types.drop_nulls().unique()}
        columns["weights"] = types.replace_strict(weights, default=1, return_dtype=pl.Float32).to_numpy()
    elif "values" in columns:
        columns["weights"] = np.where(columns["values"] < 0, event_weight("return", settings.event_weights), 1)
    if "values" in columns:
        columns["values"] = np.abs(columns["values"])
    if "ratings" in columns and "weights" in columns:
        columns["weights"] = np.where(np.isnan(columns["ratings"]), columns["weights"], 1)
    return columns


@kernel
def _is_current(starts: Integers, items: Integers, ratings: Floats, item_count: int) -> Mask:
    """False for a rating that its user has since replaced."""
    is_current, last_rater = np.ones(len(items), np.bool_), np.full(item_count, -1)
    for user in range(len(starts) - 1):
        for event in range(starts[user + 1] - 1, starts[user] - 1, -1):
            if not np.isnan(ratings[event]):
                is_current[event] = last_rater[items[event]] != user
                last_rater[items[event]] = user
    return is_current


def read_facts(items: Any) -> dict[str, ItemFacts]:
    items = as_polars(items, "items")
    ids = _distinct_ids(items, "items", "item")
    attributes = _attributes(items.drop(_NOT_ATTRIBUTES, strict=False), len(ids))
    titles, dates, genres = (
        items[name].to_list() if name in items else [None] * len(ids) for name in ("title", "release_date", "genres")
    )
    facts = {}
    for row, item in enumerate(ids):
        listed = re.split(r"[|,]", genres[row]) if isinstance(genres[row], str) else genres[row]
        title = None if is_missing(titles[row]) else str(titles[row])
        try:
            facts[item] = ItemFacts(release_year(dates[row]), labels_of(listed), attributes[row], title)
        except InputError as error:
            raise InputError(f"item {item!r}: {error}") from None
    return facts


def read_users(users: Any) -> dict[str, dict[str, Any]]:
    users = as_polars(users, "users")
    ids = _distinct_ids(users, "users", "user")
    return dict(zip(ids, _attributes(users.drop("user"), len(ids)), strict=True))


def _distinct_ids(frame: pl.DataFrame, what: str, name: str) -> list[str]:
    _require(frame, what, name)
    ids = ids_as_text(frame[name], f"{what}: {name}")
    if ids.is_duplicated().any():
        raise InputError(f"{what} holds {ids.filter(ids.is_duplicated())[0]!r} more than once")
    return ids.to_list()


def _attributes(columns: pl.DataFrame, count: int) -> list[dict[str, Any]]:
    cells = {column.name: column.to_list() for column in columns}
    return [
        {name: _attribute(values[row]) for name, values in cells.items() if not is_missing(values[row])}
        for row in range(count)
    ]


def _numbers(given: pl.Series) -> Floats:
    name = given.name
    if not (given.dtype.is_numeric() or given.dtype in (pl.Boolean, pl.String)):
        given = pl.Series([value if value is None else str(value) for value in given], dtype=pl.String)
    numbers = given.cast(pl.Float32, strict=False)
    wrong = (given.is_not_null() & numbers.is_null()) | (numbers.fill_nan(None).abs() > _LARGEST_NUMBER)
    if wrong.any():
        row = wrong.arg_true()[0]
        raise InputError(f"events: {name} is {given[row]!r} in row {row}; it must be a finite number, or missing")
    return numbers.to_numpy()


def _seconds(given: pl.Series) -> Floats:
    if given.dtype.is_numeric():
        return given.cast(pl.Float64).to_numpy()
    try:
        moments = given if given.dtype in (pl.Date, pl.Datetime) else given.str.to_datetime()
    except pl.exceptions.PolarsError:
        raise InputError("events: timestamp holds something other than times") from None
    return moments.dt.epoch("us").to_numpy() / 1e6


def _require(frame: pl.DataFrame, what: str, *names: str) -> None:
    for name in names:
        if name not in frame:
            raise InputError(f"{what} has no column {name!r}; its columns are {', '.join(frame.columns) or 'none'}")


def _attribute(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return release_year(value)
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return float(value) if isinstance(value, Decimal) else plain(value)

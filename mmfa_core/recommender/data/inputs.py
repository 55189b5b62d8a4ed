"""From the caller's frames, or a sparse matrix, to events and facts by row number."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import scipy.sparse as sp

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.column_names import EVENT_COLUMNS, LINE_TITLE_NAMES
from mmfa_core.errors import InputError
from mmfa_core.frames import as_polars, as_series, as_text, is_frame
from mmfa_core.kernels.compiled import kernel, parallel_map
from mmfa_core.recommender.data.event_types import event_weight
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.ids import UNKNOWN, Ids
from mmfa_core.recommender.data.input_facts import Attributes, Described, read_items, read_users
from mmfa_core.recommender.data.roles import Roles
from mmfa_core.recommender.settings import Settings
from mmfa_core.times.columns import TimeReader
from mmfa_core.times.dates import AmbiguousDateError
from mmfa_core.times.epoch import to_seconds

_LOG_COLUMNS = {**EVENT_COLUMNS, "line_title": LINE_TITLE_NAMES}
_LARGEST_NUMBER = 1e15
_PLAIN_SECONDS = 1e8, 1e11  # where the largest time of a column lies, the column can mean nothing but seconds
_DEFAULTS = Settings()
_NO_FACTS = ItemFacts(attributes={})  # the default attributes would stop joblib from pickling a recommender


class Inputs(NamedTuple):
    """Ids are sorted, so that the order of the caller's rows cannot matter."""

    users: Ids
    items: Ids
    events: Events
    facts: list[ItemFacts]


def read_inputs(events: Any, items: Any = None, users: Any = None, settings: Settings = _DEFAULTS) -> Inputs:
    """From the arguments of `Recommender.fit`."""
    facts = Described.of({}) if items is None else read_items(items, settings.attributes)
    attributes = Described.of({}) if users is None else read_users(users)
    if sp.issparse(events):
        facts = _with_numbers(facts, events.shape[-1], "item", "column")
        events, attributes = _entries(events), _with_numbers(attributes, events.shape[0], "user", "row")
    return numbered_inputs(as_polars(events, "events"), facts, attributes, settings)


def numbered_inputs(
    events: pl.DataFrame, items: Described[ItemFacts], users: Described[Attributes], settings: Settings = _DEFAULTS
) -> Inputs:
    """The items and users are those of the events, and those that are only described."""
    roles = Roles(events, "events", _LOG_COLUMNS, ["user", "item"])
    (user_ids, user_rows), (item_ids, item_rows) = parallel_map(
        lambda role: Ids.numbering(roles[role], f"events: {role}", (users if role == "user" else items).ids),
        ["user", "item"],
    )
    attributes = [users.by_id.get(user) or None for user in user_ids.as_list] if users.by_id else None
    columns = _event_columns(roles, settings)
    log = Events.of_entries(user_rows, item_rows, len(user_ids), attributes=attributes, **columns)
    facts = [items.by_id.get(item, _NO_FACTS) for item in item_ids.as_list]
    if "line_title" in roles:
        _add_titles(facts, item_rows, roles["line_title"])
    return Inputs(user_ids, item_ids, _with_latest_ratings(log) if "ratings" in columns else log, facts)


def read_history(history: Any, items: Ids, user: Events, settings: Settings, now: float | None) -> Events:
    """One user's events, from a frame or a list of items. `user` lends the attributes; unknown items are left out.

    Events without a time take their order from the rows and happen at `now`, unless that is None.
    """
    if not is_frame(history):
        history = as_series([history] if isinstance(history, str | int) else history).to_frame("item")
    usual = {role: names for role, names in EVENT_COLUMNS.items() if role != "user"}
    roles = Roles(as_polars(history, "history"), "history", usual, ["item"])
    rows = items.rows_of(roles["item"], "history: item")
    is_known = rows != UNKNOWN
    rows, columns = rows[is_known], {name: cells[is_known] for name, cells in _event_columns(roles, settings).items()}
    if now is None:
        log = Events.of_entries(np.zeros(len(rows)), rows, 1, attributes=list(user.attributes), **columns)
    else:
        log = Events.of_none(user.attributes[0]).followed_by(rows, **columns, now=now)
    return _with_latest_ratings(log)


def _entries(matrix: Any) -> pl.DataFrame:
    if matrix.ndim != 2:
        raise InputError(f"a sparse matrix must be users by items, but this one has the shape {matrix.shape}")
    summed = sp.csr_array(matrix, dtype=np.float32, copy=True)
    summed.sum_duplicates()
    summed.eliminate_zeros()
    entries = summed.tocoo()
    return pl.DataFrame({"user": entries.row, "item": entries.col, "value": entries.data})


def _with_numbers(described: Described[Any], count: int, what: str, axis: str) -> Described[Any]:
    """Every row and column of a matrix is a user or an item, and its number is its id. Higher numbers are new ones."""
    for text in described.by_id:
        if not (text.isdecimal() and text == str(int(text)) and len(text) < 19):
            raise InputError(f"{what}s: beside a sparse matrix, an id is the number of a {axis} from 0, not {text!r}")
    return described._replace(ids=pl.concat([pl.int_range(count, eager=True), described.ids.cast(pl.Int64)]))


def _event_columns(roles: Roles, settings: Settings) -> dict[str, Any]:
    """The keyword arguments of `Events.of_entries` that the frame has, with the meaning that they have in a file."""
    ratings, values = roles.optional("rating", _numbers), roles.optional("value", _numbers)
    times = roles.optional("timestamp", _seconds) if settings.time else None
    types, weights = roles.optional("event", _event_types), None
    if types is not None:
        weights = _weights(types, settings.event_weights)
        is_rating = types.str.to_lowercase().eq_missing("rating").to_numpy()
        if values is not None and is_rating.any():
            ratings = np.where(is_rating & ~np.isnan(values), values, np.nan if ratings is None else ratings)
    elif values is not None and (is_return := values < 0).any():
        weights = np.where(is_return, event_weight("return", settings.event_weights), 1)
    if ratings is not None and weights is not None:
        weights = np.where(np.isnan(ratings), weights, 1)
    if values is not None:
        values = np.abs(values if ratings is None else np.where(np.isnan(ratings), values, np.nan))
    columns = {"ratings": ratings, "times": times, "weights": weights, "values": values}
    return {name: cells for name, cells in columns.items() if cells is not None}


def _weights(types: pl.Series, chosen: Mapping[str, float]) -> Floats:
    names, rows = Ids.numbering(types.fill_null(""), "event")
    return np.array([event_weight(name.strip() or None, chosen) for name in names.as_list], np.float32).take(rows)


def _event_types(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested():
        raise InputError("it holds lists, and a type of event is text")
    return as_text(column)


def _numbers(column: pl.Series) -> Floats:
    given = column if column.dtype.is_numeric() or column.dtype == pl.Boolean else as_text(column)
    numbers = given.cast(pl.Float32, strict=False)
    wrong = (given.is_not_null() & numbers.is_null()) | (numbers.fill_nan(None).abs() > _LARGEST_NUMBER)
    if wrong.any():
        row = wrong.arg_true()[0]
        raise InputError(f"{column.name} is {given[row]!r} in row {row}; it must be a finite number, or missing")
    return numbers.to_numpy()


def _seconds(column: pl.Series) -> Floats:
    """Seconds since 1970, with NaN where there is no time."""
    if column.dtype.is_numeric():
        numbers = column.cast(pl.Float64).to_numpy()
        lowest, highest = np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=-np.inf)
        if lowest >= 0 and _PLAIN_SECONDS[0] <= highest < _PLAIN_SECONDS[1]:
            return numbers
    elif not column.dtype.is_temporal() or column.dtype in (pl.Duration, pl.Time):
        column = as_text(column)
    try:
        times, unread = TimeReader().timestamps(column)
    except AmbiguousDateError as error:
        raise InputError(f"{error}; parse it first, or write it as 2024-03-02") from None
    if unread.any():
        row = unread.arg_true()[0]
        raise InputError(f"{column[row]!r} in row {row} is not a time such as 2024-03-02T10:00:00Z")
    return to_seconds(times).to_numpy()


def _add_titles(facts: list[ItemFacts], rows: Integers, titles: pl.Series) -> None:
    """An item without a title takes the commonest that its events have, as the lines of an order often do."""
    counts = pl.DataFrame({"row": rows, "title": as_text(titles).str.strip_chars()}).group_by("row", "title").len()
    best = (
        counts.filter(pl.col("title") != "").sort("len", "title", descending=[True, False]).unique("row", keep="first")
    )
    for row, title in best["row", "title"].iter_rows():
        facts[row] = facts[row]._replace(title=facts[row].title or title)


def _with_latest_ratings(log: Events) -> Events:
    """Without the ratings that their users have since replaced."""
    is_current = _is_current(log.starts, log.items, log.ratings, log.items.max(initial=0) + 1)
    return log if is_current.all() else log.keep(is_current)


@kernel
def _is_current(starts: Integers, items: Integers, ratings: Floats, item_count: int) -> Mask:
    is_current, last_rater = np.ones(len(items), np.bool_), np.full(item_count, -1, np.int32)
    for user in range(len(starts) - 1):
        for event in range(starts[user + 1] - 1, starts[user] - 1, -1):
            if not np.isnan(ratings[event]):
                is_current[event] = last_rater[items[event]] != user
                last_rater[items[event]] = user
    return is_current

"""A caller's frame of events, read by the rules of `mmfa_core.reading` as a file of the same rows would be."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.column_names import EVENT_COLUMNS, LINE_TITLE_NAMES
from mmfa_core.errors import InputError
from mmfa_core.frames import as_text
from mmfa_core.reading.event_types import event_weight, unknown_types_note
from mmfa_core.reading.layout import Layout, is_nested_log
from mmfa_core.reading.meaning import is_rating_type, meanings_of
from mmfa_core.reading.nested import one_row_an_item
from mmfa_core.recommender.data.events import order_codes, type_code
from mmfa_core.recommender.data.ids import distinct_texts
from mmfa_core.recommender.data.roles import Roles
from mmfa_core.recommender.settings import Settings
from mmfa_core.times.columns import STRAY_SECONDS, TimeReader
from mmfa_core.times.dates import AmbiguousDateError
from mmfa_core.times.durations import with_durations_as_seconds
from mmfa_core.times.epoch import to_seconds

logger = logging.getLogger("mmfa")

SavedLayout = Mapping[str, Any]  # a `Layout` as JSON can hold it, with the `header` of the frame that it was found in
AS_STORED: SavedLayout = {"is_verbatim": True}  # for a database's own rows, whose columns are named after their roles

_LOG_COLUMNS = {**EVENT_COLUMNS, "title": (*LINE_TITLE_NAMES, "name")}
_HISTORY_COLUMNS = {role: names for role, names in EVENT_COLUMNS.items() if role not in ("user", "visitor")}
_LARGEST_NUMBER = 1e15
_PLAIN_SECONDS = 1e8, 1e11  # where the largest time of a column lies, the column can mean nothing but seconds


class FrameLog(NamedTuple):
    """One entry for each event of a frame."""

    users: pl.Series | None  # null for a guest; None in one user's history
    items: pl.Series
    titles: pl.Series | None  # of the items
    columns: dict[str, Array]  # those of `Events` that the frame has
    layout: SavedLayout


def read_log(frame: pl.DataFrame, settings: Settings, saved: SavedLayout | None = None) -> FrameLog:
    """`saved` is the layout of an earlier frame. A few rows show too little to tell their columns' roles anew."""
    saved, is_whole = dict(saved or {}), saved is None
    if saved.pop("header", None) == frame.columns and not saved["is_nested"]:
        layout = Layout(**saved)
        return _read(Roles(frame, "events", layout.columns), layout, settings)
    if saved.get("is_verbatim"):
        layout = Layout({role: role for role in _LOG_COLUMNS if role in frame}, is_verbatim=True)
        return _read(Roles(frame, "events", layout.columns), layout, settings)

    is_nested = is_nested_log(frame, {})
    frame = one_row_an_item(frame) if is_nested else frame
    known = {role: name for role, name in saved.get("columns", {}).items() if name in frame}
    roles = Roles.find(frame, "events", _LOG_COLUMNS, ["user", "item"], known=known)
    return _read(roles, replace(Layout.of(frame, roles.names), is_nested=is_nested), settings, is_whole=is_whole)


def read_own_log(frame: pl.DataFrame, settings: Settings) -> FrameLog:
    """The events of one user, whom the frame does not name."""
    roles = Roles.find(frame, "history", _HISTORY_COLUMNS, ["item"])
    return _read(roles, Layout.of(frame, roles.names), settings)


def _read(roles: Roles, layout: Layout, settings: Settings, *, is_whole: bool = False) -> FrameLog:
    """In a log that `is_whole`, an order can get no further lines, and what is odd is worth a note."""
    header, sifted = roles.frame.columns, layout.sift(roles.frame)
    if sifted.guests_left_out:
        logger.warning(f"{roles.what}: left out the rows with neither a user nor an order: {sifted.guests_left_out:,}")
    roles.frame = _without_lone_guests(sifted.rows, layout) if is_whole and sifted.guests else sifted.rows
    types = roles.optional("event", _event_types)
    if is_whole and types is not None and (note := unknown_types_note(set(types.unique()) - {*settings.event_weights})):
        logger.warning(f"{roles.what}: {note}; event_weights= gives another weight")
    ratings = roles.optional("rating", _numbers)
    if ratings is not None and types is not None:
        roles.frame, types, ratings = _with_rated_rows_as_events(roles.frame, types, ratings)

    columns = _meant_columns(len(roles.frame), types, roles.optional("value", _values), ratings, layout, settings)
    if settings.time and (times := roles.optional("timestamp", _seconds)) is not None:
        columns["times"] = times
    if "order" in roles:
        orders, places = distinct_texts(layout.orders(roles.frame))
        columns["orders"] = order_codes(orders)[places]
    if (users := roles.get("user")) is not None and users.has_nulls():
        for row in np.flatnonzero(users.is_null().to_numpy() & (columns.get("orders", 0) == 0))[:1]:
            raise InputError(f"{roles.what}: user is missing in row {row}, which names no order either")
    saved = asdict(layout) | {"columns": roles.names, "header": header}
    return FrameLog(users, roles["item"], roles.get("title"), columns, saved)


def _without_lone_guests(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """A guest's order of one line says nothing of what goes together."""
    is_guest, orders = rows[layout.columns["user"]].is_null(), layout.orders(rows)
    return rows.filter(~is_guest | orders.is_null() | orders.set(~is_guest, None).is_duplicated())


def _with_rated_rows_as_events(
    rows: pl.DataFrame, types: pl.Series, ratings: Floats
) -> tuple[pl.DataFrame, pl.Series, Floats]:
    """A rated row that has a type of its own, such as a purchase, is both a rating and that event."""
    names, places = distinct_texts(types)
    is_own_type = np.array([name is not None and not is_rating_type(name) for name in names], bool)
    both = np.flatnonzero(is_own_type[places] & ~np.isnan(ratings))
    if not len(both):
        return rows, types, ratings
    unrated = np.full(len(both), np.nan, ratings.dtype)
    return pl.concat([rows, rows[both]]), pl.concat([types, types[both]]), np.append(ratings, unrated)


def _meant_columns(
    length: int,
    types: pl.Series | None,
    values: Floats | None,
    ratings: Floats | None,
    layout: Layout,
    settings: Settings,
) -> dict[str, Array]:
    """The ratings, values, types and weights that the rows stand for."""
    if types is None and values is None and layout.usual_type is None:
        return {} if ratings is None else {"ratings": ratings}
    names, places = ([layout.usual_type], np.zeros(length, np.int32)) if types is None else distinct_texts(types)
    names = [name and (name.strip() or None) for name in names]
    columns: dict[str, Array] = {}
    if values is not None:
        meant = meanings_of(names, places, values, layout.measure)
        names, places, columns["values"] = meant.names, meant.types, np.abs(meant.values)
        if not np.isnan(meant.ratings).all():
            ratings = meant.ratings if ratings is None else np.where(np.isnan(ratings), meant.ratings, ratings)
    if ratings is not None:  # a rating has no type and no value
        is_rated, columns["ratings"] = ~np.isnan(ratings), ratings
        names, places = [*names, None], np.where(is_rated, len(names), places)
        if values is not None:
            columns["values"][is_rated] = np.nan
    columns["weights"] = np.array([event_weight(name, settings.event_weights) for name in names], np.float32)[places]
    if (codes := np.array([type_code(name) for name in names], np.int32)[places]).any():
        columns["types"] = codes
    return columns


def commonest_titles(item_rows: Integers, titles: pl.Series) -> dict[int, str]:
    """By item row. A shop's lines also hold remarks such as "damaged", which are rarer than the title."""
    counts = pl.DataFrame({"row": item_rows, "title": as_text(titles).str.strip_chars()}).group_by("row", "title").len()
    ranked = counts.filter(pl.col("title") != "").sort("len", "title", descending=[True, False])
    return dict(ranked.unique("row", keep="first")["row", "title"].iter_rows())


def _event_types(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested():
        raise InputError("it holds lists, and a type of event is text")
    return as_text(column)


def _values(column: pl.Series) -> Floats:
    return _numbers(with_durations_as_seconds(column))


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
        if lowest >= STRAY_SECONDS and _PLAIN_SECONDS[0] <= highest < _PLAIN_SECONDS[1]:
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

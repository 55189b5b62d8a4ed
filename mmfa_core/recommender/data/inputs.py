"""From the caller's frames and ids to histories and facts by row number."""

from __future__ import annotations

import datetime
import re
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mmfa_core.arrays import Floats, Integers
from mmfa_core.errors import InputError
from mmfa_core.frames import as_polars, ids_as_text, plain
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.kernels.sparse import group_order
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.recommender.data.facts import ItemFacts, is_missing, release_year
from mmfa_core.recommender.side.encoders import labels_of

_NOT_ATTRIBUTES = ("item", "title", "release_date", "genres")
_LARGEST_RATING = 1e15
_USERS_A_TASK = 1024


class Inputs(NamedTuple):
    """Ids are sorted, so that the order of the caller's rows cannot matter."""

    users: pl.Series
    items: pl.Series
    histories: Histories
    facts: list[ItemFacts]


def read_inputs(ratings: Any, items: Any = None) -> Inputs:
    return numbered_inputs(as_polars(ratings, "ratings"), {} if items is None else read_facts(items))


def numbered_inputs(ratings: pl.DataFrame, described: dict[str, ItemFacts]) -> Inputs:
    _require(ratings, "ratings", "user", "item")
    user_ids, users = _numbered(ratings["user"], "ratings: user")
    item_ids, rows = _numbered(ratings["item"], "ratings: item", list(described))
    histories = histories_of(users, rows, rating_values(ratings), len(user_ids), len(item_ids))
    return Inputs(user_ids, item_ids, histories, [described.get(item, ItemFacts()) for item in item_ids])


def histories_of(users: Integers, rows: Integers, ratings: Floats, user_count: int, item_count: int) -> Histories:
    """With each history in item order. Of a repeated pair, the last counts."""
    starts, order = group_order(users, user_count)
    parts = Histories(starts, rows[order], ratings[order]).spans(_USERS_A_TASK)
    return Histories.joined(
        list(parallel_map(partial(_in_order, item_count), parts)) or [Histories.of_one(rows, ratings)]
    )


def _in_order(item_count: int, histories: Histories) -> Histories:
    """A few users at a time, so that the sort stays in the cache."""
    by_item = group_order(histories.items, item_count)[1]
    users, items, ratings = (column[by_item] for column in (histories.users, histories.items, histories.ratings))
    histories = Histories.of_entries(users, items, ratings, len(histories))
    is_last = np.append(histories.items[1:] != histories.items[:-1], True)
    is_last[histories.starts[1:] - 1] = True
    return histories if is_last.all() else histories.keep(is_last)


def read_facts(items: Any) -> dict[str, ItemFacts]:
    items = as_polars(items, "items")
    _require(items, "items", "item")
    ids = ids_as_text(items["item"], "items: item")
    if ids.is_duplicated().any():
        raise InputError(f"items holds {ids.filter(ids.is_duplicated())[0]!r} more than once")
    columns = {column.name: column.to_list() for column in items}
    attributes = {name: cells for name, cells in columns.items() if name not in _NOT_ATTRIBUTES}
    dates, genres = (columns.get(name, [None] * len(ids)) for name in ("release_date", "genres"))
    facts = {}
    for row, item in enumerate(ids):
        values = {name: _attribute(cells[row]) for name, cells in attributes.items() if not is_missing(cells[row])}
        listed = re.split(r"[|,]", genres[row]) if isinstance(genres[row], str) else genres[row]
        try:
            facts[item] = ItemFacts(release_year(dates[row]), labels_of(listed), values)
        except InputError as error:
            raise InputError(f"item {item!r}: {error}") from None
    return facts


def rating_values(ratings: pl.DataFrame) -> Floats:
    if "rating" not in ratings:
        return np.full(len(ratings), np.nan, np.float32)
    given = ratings["rating"]
    if not (given.dtype.is_numeric() or given.dtype == pl.Boolean):
        given = pl.Series([value if value is None else str(value) for value in given], dtype=pl.String)
    numbers = given.cast(pl.Float32, strict=False)
    wrong = (given.is_not_null() & numbers.is_null()) | (numbers.fill_nan(None).abs() > _LARGEST_RATING)
    if wrong.any():
        row = wrong.arg_true()[0]
        raise InputError(f"ratings: rating is {given[row]!r} in row {row}; it must be a finite number, or missing")
    return numbers.to_numpy()


def _require(frame: pl.DataFrame, what: str, *names: str) -> None:
    for name in names:
        if name not in frame:
            raise InputError(f"{what} has no column {name!r}; its columns are {', '.join(frame.columns) or 'none'}")


def _numbered(column: pl.Series, what: str, more: list[str] | None = None) -> tuple[pl.Series, Integers]:
    """The sorted distinct ids, and each row's place among them."""
    texts = ids_as_text(column, what).alias("id")
    ids = pl.concat([texts.unique(), pl.Series(more or [], dtype=pl.String)]).unique().sort()
    codes = texts.to_frame().lazy().select(pl.col("id").cast(pl.Enum(ids)).to_physical().cast(pl.Int32))
    return ids, codes.collect(engine="streaming").to_series().to_numpy(writable=True)


def _attribute(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return release_year(value)
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return float(value) if isinstance(value, Decimal) else plain(value)

"""What kind of log a table holds: ratings, plain interactions, typed events or a shop's order lines."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from mmfa_core import column_names as names
from mmfa_core.column_names import name_key, path_keys
from mmfa_core.frames import as_text
from mmfa_core.reading import baskets, evidence
from mmfa_core.reading.matching import SAMPLE_ROWS, AmbiguousColumnsError, match_columns
from mmfa_core.reading.meaning import PURCHASE, Measure
from mmfa_core.reading.nested import nested_columns

_SHOP_WORDS = ("invoice", "order", "transaction", "receipt", "basket", "lineitem", "unitprice", "price", "salesprice")


def _in_any_case(words: Iterable[str]) -> list[str]:
    """Comparing with these is several times faster than lowering the case of a column."""
    return [spelled for word in words for spelled in {word, word.upper(), word.title()}]


# What exports write where there is no id. The second kind could be somebody's name, and so counts only in a shop's log.
_NO_ID = _in_any_case(["", "(not set)", "(none)", "(null)", "undefined", "null", "\\n", "<na>", "nan", "NaN"])
_NO_CUSTOMER = _NO_ID + _in_any_case(["na", "n/a", "#n/a", "none", "nil", "-", "?", "guest", "anonymous", "unknown"])
_NO_ORDER = [*_NO_CUSTOMER, "-1"]


class Sifted(NamedTuple):
    rows: pl.DataFrame  # in which a guest's line has no user, and has an order
    guests: int  # rows that had no user
    guests_left_out: int  # those of them that had no order either
    without_item: int
    not_taken: int  # rows whose label is 0 or false


@dataclass(frozen=True)
class Layout:
    columns: dict[str, str]  # by role
    is_order_lines: bool = False
    separator: str | None = None  # between the items of one cell
    is_marked: bool = False  # each item of a cell says whether it was taken
    is_nested: bool = False  # the columns are paths into nested records
    is_verbatim: bool = False  # the rows are a database's own, so `null` is somebody's id

    @classmethod
    def of(cls, sample: pl.DataFrame, columns: Mapping[str, str]) -> Layout:
        own = [name for role, name in columns.items() if role not in ("order", "revenue", "price")]
        keys = [key for name in sample.columns if name not in own for key in (name_key(name), *path_keys(name))]
        is_shops = "revenue" in columns or any(key.removeprefix("id").startswith(_SHOP_WORDS) for key in keys)
        items = sample[columns["item"]].head(SAMPLE_ROWS)
        separator = baskets.list_separator(items)
        is_marked = separator is not None and baskets.has_marks(items, separator)
        return cls(dict(columns), is_shops and not columns.keys() & {"rating", "event"}, separator, is_marked)

    @property
    def is_event_log(self) -> bool:
        """Whether a row without a rating is an event. If not, it is a plain interaction."""
        return not self.columns.keys().isdisjoint(("event", "value", "order", "revenue"))

    @property
    def has_guests(self) -> bool:
        """Whether any row without a user is a guest's. If not, only a line of an order is, and others are bad rows."""
        return self.is_order_lines or (self.is_event_log and "rating" not in self.columns)

    @property
    def usual_type(self) -> str | None:
        """That of every row, where no column holds the types."""
        is_sale = "value" not in self.columns or self.measure == "quantity" or self._key("value") in ("amount", "count")
        return PURCHASE if self.is_order_lines and self.is_event_log and is_sale else None

    @property
    def measure(self) -> Measure:
        key = self._key("value")
        if self.is_verbatim:
            return "stored"
        if name_key(self.columns.get("event", "")) == "feedbacktype":  # Gorse's
            return "optional"
        if (
            "quantity" in key
            or "qty" in key
            or key in names.QUANTITY_NAMES
            or (self.is_order_lines and key == "amount")
        ):
            return "quantity"
        return "count" if key in names.COUNT_NAMES else "plain"

    def sift(self, rows: pl.DataFrame) -> Sifted:
        """One row for each item that somebody had. A missing id that nothing explains stays, to be refused."""
        if self.is_verbatim:
            guests = rows[self.columns["user"]].null_count() if "order" in self.columns else 0
            return Sifted(rows, guests, guests_left_out=0, without_item=0, not_taken=0)
        if self.separator is not None:
            rows = baskets.one_row_an_entry(rows, self.columns["item"], self.separator, self.is_marked)
        about_items = self.about_items(rows)
        taken = self._taken(about_items)
        kept, guests = self._with_guests(taken)
        return Sifted(
            kept,
            guests,
            guests_left_out=taken.height - kept.height,
            without_item=rows.height - about_items.height,
            not_taken=about_items.height - taken.height,
        )

    def about_items(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows that have an item. A tracker also logs pages and logins, and a basket may be empty."""
        item = self.columns["item"]
        is_listed = self.separator is not None or bool(path_keys(item)) or name_key(item) in names.ITEM_LIST_NAMES
        if "event" not in self.columns and not is_listed:
            return rows
        items = _without(rows[item], _NO_ID if self.has_guests or is_listed else [])
        return rows.filter(items.is_not_null()) if items.has_nulls() else rows

    def _taken(self, rows: pl.DataFrame) -> pl.DataFrame:
        if "label" not in self.columns:
            return rows
        return rows.filter(evidence.truths_of(rows[self.columns["label"]]).fill_null(True))

    def _with_guests(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, int]:
        """(the rows, with an anonymous id in place of each missing user that has one; how many still have none)."""
        if "user" not in self.columns:
            return rows, 0
        is_anybody_nameless = self.is_order_lines or "visitor" in self.columns
        users = _without(rows[self.columns["user"]], _NO_CUSTOMER if is_anybody_nameless else _NO_ID * self.has_guests)
        if not users.has_nulls():
            return rows, 0
        if "visitor" in self.columns:
            users = as_text(users).fill_null(as_text(_without(rows[self.columns["visitor"]], _NO_ID))).alias(users.name)
        rows, is_guest = rows.with_columns(users), users.is_null()
        has_order = self.orders(rows).is_not_null()
        if not self.has_guests:
            return rows, int((is_guest & has_order).sum())
        is_guest &= rows[self.columns["item"]].is_not_null() | self.is_order_lines
        return rows.filter(~is_guest | (has_order & rows[self.columns["item"]].is_not_null())), int(is_guest.sum())

    def orders(self, rows: pl.DataFrame) -> pl.Series:
        """Each row's order as text, or null."""
        if "order" not in self.columns:
            return pl.Series(dtype=pl.String).clear(rows.height)
        name = self.columns["order"]
        return _without(as_text(rows[name]).alias(name), [] if self.is_verbatim else _NO_ORDER)

    def _key(self, role: str) -> str:
        name = self.columns.get(role, "")
        return (path_keys(name) or [name_key(name)])[-1]


def is_nested_log(sample: pl.DataFrame, told: Mapping[str, str]) -> bool:
    """Whether a log's records must be flattened to be read. `told` has the columns or paths that the user named."""
    nested = nested_columns(sample)
    if not nested:
        return False
    flat = sample.drop(nested)
    by_key = {name_key(name): name for name in flat.columns}
    if any(name.startswith(f"{column}.") or name == column for name in told.values() for column in nested):
        return True
    told = {role: name for role, name in told.items() if name_key(name) in by_key}
    with suppress(AmbiguousColumnsError):  # which is reported when the columns are matched for good
        known = {role: by_key[name_key(name)] for role, name in told.items()}
        found = match_columns(flat, {role: names.EVENT_COLUMNS[role] for role in ("user", "item")}, known)
        if not found.keys() >= {"user", "item"}:
            return True
        return flat[found["item"]].has_nulls() or name_key(found["item"]) in names.LINE_TITLE_NAMES
    return False


def _without(ids: pl.Series, placeholders: list[str]) -> pl.Series:
    if ids.dtype.is_float():
        return ids.fill_nan(None)
    if ids.dtype in (pl.Categorical, pl.Enum) and ids.unique().cast(pl.String).is_in(placeholders).any():
        ids = ids.cast(pl.String)
    if ids.dtype != pl.String or not placeholders:
        return ids
    if len(ids) <= SAMPLE_ROWS and set(ids.to_list()).isdisjoint(placeholders):  # far sooner than Polars can tell
        return ids
    is_placeholder = ids.is_in(placeholders)
    return ids.set(is_placeholder.fill_null(False), None) if is_placeholder.any() else ids

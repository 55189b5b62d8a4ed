"""The type of a column that has no role: what all of its cells can be read as, or else text."""

from __future__ import annotations

import re
from typing import Any

import polars as pl

from mmfa.datasets.columns import cells as values
from mmfa.datasets.columns.money import CURRENCY, NAME_BEFORE_CENTS
from mmfa.datasets.columns.timestamps import parse_moments
from mmfa.files.reading import Reading, shown
from mmfa_core.column_names import DECLARED_TYPE, name_key
from mmfa_core.times import dates

_NO_VALUE = ("nan", *map(str.lower, values.SPREADSHEET_ERRORS))
_PROSE_NAMES = re.compile(r"title|name$|description|summary|abstract|overview|text|plot")
_CODE = r"^[+-]?0\d|^\+\d+$|^-?\d{16,}(?:\.0+)?$"  # a leading zero, a telephone number, more digits than a float holds
_LIST_NAMES = re.compile(
    r"(tags|keywords|labels|genres|categories|actors|cast|authors|artists|directors)", re.IGNORECASE
)


def infer_types(rows: pl.DataFrame, reading: Reading, *, typed: bool, with_dates: bool) -> pl.DataFrame:
    """In a `typed` format only lists and money are looked for in text, and dates if asked, since JSON has none."""
    present = {column.name: values.without_missing(column, _NO_VALUE) for column in rows if column.dtype == pl.String}
    numeric = {name for name, text in present.items() if (not typed or _is_money(text)) and _is_numeric(text, reading)}
    if reading.decimal is None:
        marks = set[str]().union(*(values.evident_decimal(present[name].unique()) for name in numeric))
        reading.decimal = "comma" if marks == {"comma"} else "point" if marks == {"point"} else None

    def infer(column: pl.Series) -> pl.Series:
        text = present.get(column.name)
        if text is None or text.is_null().all():
            return column
        if len(errors := column.filter(column.is_in(values.SPREADSHEET_ERRORS))):
            reading.assume(f"{column.name!r} holds errors such as {errors[0]}, which count as empty among numbers")
        if (declared := as_declared(text)) is not None:
            return declared
        if column.name in numeric:
            return _numbers(text, reading)
        if not typed and values.looks_true_or_false(text):
            return values.parse_truths(text).values
        if with_dates and (moments := _moments(text, reading)) is not None:
            return moments
        return list_column(values.parse_lists(text)) if _holds_lists(text.drop_nulls()) else column

    return pl.DataFrame({column.name: infer(column) for column in rows})


def as_declared(text: pl.Series) -> pl.Series | None:
    """As the label or list that a header such as `class:token_seq` declares, if it does. Prose stays text."""
    declared = found[1] if (found := DECLARED_TYPE.search(text.name)) else ""
    if declared.endswith("_seq") and not _PROSE_NAMES.search(name_key(text.name)):
        piece = r"[^\s,][^,]*" if text.str.contains(", ").any() else r"\S+"
        entries = text.str.extract_all(piece)
        return entries if declared == "token_seq" else entries.cast(pl.List(pl.Float64), strict=False)
    return text if declared in ("token", "token_seq", "string", "str") else None


def _is_numeric(text: pl.Series, reading: Reading) -> bool:
    distinct = text.drop_nulls().unique(maintain_order=True)
    if distinct.str.contains(_CODE).any():
        return False
    odd = values.non_numbers(distinct)
    if 0 < 2 * len(odd) < len(distinct):
        reading.assume(f"{text.name!r} is mostly numbers, but is read as text because of {shown(odd[0])}")
    elif len(odd) and odd.str.contains(r"^\D{0,4}\d[\d., ]*\D{0,4}$").all() and len(units := values.units_of(odd)) > 1:
        reading.assume(f"{text.name!r} is read as text, since it has both {units[0]} and {units[1]}")
    return odd.is_empty()


def _is_money(text: pl.Series) -> bool:
    """Shops' APIs send prices as text, so that no cent is lost to a float."""
    cells = text.drop_nulls()
    return name_key(text.name).endswith("price") or bool(cells.str.contains(f"{CURRENCY}|{NAME_BEFORE_CENTS}").all())


def _numbers(text: pl.Series, reading: Reading) -> pl.Series:
    numbers, faults = values.parse_numbers(text, reading)
    if any(fault.rows.any() for fault in faults):
        return text
    has_decimals = text.str.contains("[,eE]" if reading.decimal == "comma" else "[.eE]").any()
    return numbers if has_decimals or ((numbers.abs() >= 2**53) | (numbers % 1 != 0)).any() else numbers.cast(pl.Int64)


def _moments(text: pl.Series, reading: Reading) -> pl.Series | None:
    if not all(map(_is_a_day, text.drop_nulls().head(100))):
        return None
    moments = parse_moments(text, reading)
    if moments.null_count() > text.null_count():
        return None
    return moments if text.str.contains(":").any() else moments.dt.date()


def _is_a_day(text: str) -> bool:
    try:
        return not text.isdigit() and len(dates.normalise_release_date(text)) == len("1995-03-14")
    except ValueError as error:
        return isinstance(error, dates.AmbiguousDateError)


def _holds_lists(text: pl.Series) -> bool:
    if _LIST_NAMES.fullmatch(text.name) or all(values.written_list(cell) is not None for cell in text):
        return True
    # One | among many descriptions is punctuation.
    return 10 * text.str.contains(r"\S\|\S").sum() >= len(text)


def list_column(lists: list[list[Any] | None]) -> pl.Series:
    """Lists of numbers if every entry is one, or else lists of texts."""
    if all(_is_number(entry) for cell in lists for entry in cell or ()):
        numbers = [cell and [float(entry) for entry in cell] for cell in lists]
        return pl.Series(numbers, dtype=pl.List(pl.Float64))
    return pl.Series([cell and [entry_text(entry) for entry in cell] for cell in lists], dtype=pl.List(pl.String))


def entry_text(entry: Any) -> str:
    """A list's entry as text. Catalogues often list objects such as `{"id": 18, "name": "Drama"}`."""
    return str(entry.get("name", entry) if isinstance(entry, dict) else entry).encode(errors="replace").decode()


def _is_number(entry: object) -> bool:
    if isinstance(entry, str):  # whole numbers between bars are codes, but decimals are a vector
        return re.fullmatch(r"-?\d+\.\d+(?:[eE][+-]?\d+)?", entry) is not None
    return isinstance(entry, int | float) and not isinstance(entry, bool) and abs(entry) < 1e300

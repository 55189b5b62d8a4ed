"""Columns of ids, numbers, truth values and lists."""

from __future__ import annotations

import ast
from typing import Any

import polars as pl

from mmfa.datasets.columns.money import CURRENCY, NAME_BEFORE_CENTS
from mmfa.files.json_lines import parse_json
from mmfa.files.reading import Fault, Parsed, Reading, shown
from mmfa.files.spreadsheet import as_json

# Never applied to ids or titles, where NA is somebody's name.
MISSING = ["na", "n/a", "#n/a", "null", "none", "nil", "\\n", "-", "?"]
SPREADSHEET_ERRORS = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"]
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_UNIT = f"{CURRENCY}|%"
_GROUP_SPACE = r"(\d)[ '’](\d{3})"
_WITH_POINT = r"^[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$"
_WITH_COMMA = r"^[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d+)?|,\d+)(?:[eE][+-]?\d+)?$"


def as_text(column: pl.Series) -> pl.Series:
    """Any column as text. A whole number has no `.0`, though pandas makes it a float when its column has gaps."""
    if column.dtype.is_nested():
        return as_json(column)
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype == pl.Duration:
        return column.dt.to_string()
    return column.cast(pl.String, strict=False)


def without_missing(text: pl.Series, also: tuple[str, ...] = ("nan",)) -> pl.Series:
    return text.set(text.str.strip_chars().str.to_lowercase().is_in(["", *MISSING, *also]), None)


def parse_numbers(column: pl.Series, reading: Reading) -> Parsed:
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
        # Through text, a 32-bit 4.1 stays 4.1.
        numbers = (column.cast(pl.String) if column.dtype == pl.Float32 else column).cast(pl.Float64).fill_nan(None)
        return Parsed(numbers, [Fault(numbers.is_infinite(), "which is not finite")])
    text = as_text(column)
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > text.null_count() or reading.decimal == "comma" or _commas_are_likely(reading):
        text = without_missing(text, also=())
        distinct = text.drop_nulls().unique(maintain_order=True)
        numbers = text.replace_strict(distinct, _spelled_numbers(distinct, reading), default=None)
    unread = text.is_not_null() & ~numbers.is_finite().fill_null(False)
    return Parsed(numbers.cast(pl.Float64), [Fault(unread, "which is not a number")])


def non_numbers(text: pl.Series) -> pl.Series:
    """The values that are no numbers, under the decimal mark that leaves the fewest."""
    plain = _undressed(text)
    return min((text.filter(~plain.str.contains(pattern)) for pattern in (_WITH_POINT, _WITH_COMMA)), key=len)


def units_of(text: pl.Series) -> list[str]:
    """The currencies, and the per cent sign, that stand beside the numbers."""
    return text.str.extract(_UNIT, 0).drop_nulls().str.strip_chars().unique().sort().to_list()


def evident_decimal(text: pl.Series) -> set[str]:
    """The decimal marks of the values that can be read in one way only."""
    plain = _undressed(text)
    point, comma = plain.str.contains(_WITH_POINT), plain.str.contains(_WITH_COMMA)
    return {mark for mark, only in (("point", point & ~comma), ("comma", comma & ~point)) if only.any()}


def parse_truths(column: pl.Series) -> Parsed:
    text = without_missing(as_text(column)).str.strip_chars().str.to_lowercase()
    spellings = _TRUTHS | {
        "1": True,
        "1.0": True,
        "t": True,
        "y": True,
        "0": False,
        "0.0": False,
        "f": False,
        "n": False,
    }
    truths = text.replace_strict(spellings, default=None, return_dtype=pl.Boolean)
    return Parsed(truths, [Fault(text.is_not_null() & truths.is_null(), "which is neither true nor false")])


def looks_true_or_false(text: pl.Series) -> bool:
    return bool(text.drop_nulls().str.to_lowercase().is_in(list(_TRUTHS)).all())


def parse_lists(column: pl.Series) -> list[list[Any] | None]:
    """Each cell as a list: a real one, JSON's or Python's, or text divided by `|`, or else by commas or semicolons."""
    if column.dtype in (pl.List, pl.Array):
        return column.to_list()
    cells = as_text(column).to_list()
    written = [written_list(cell) if cell else None for cell in cells]
    piped = any("|" in cell for cell, found in zip(cells, written, strict=True) if cell and found is None)

    def divide(cell: str) -> list[str]:
        parts = cell.split("|") if piped else cell.replace(";", ",").split(",")
        return [part.strip() for part in parts if part.strip()]

    return [divide(cell) if cell and found is None else found for cell, found in zip(cells, written, strict=True)]


def written_list(text: str) -> list[Any] | None:
    if not (text.startswith("[") and text.endswith("]")):
        return None
    for parse in (parse_json, ast.literal_eval):
        try:
            value = parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        return value if isinstance(value, list) else None
    return None


def _commas_are_likely(reading: Reading) -> bool:
    return reading.decimal is None and reading.layout.get("separator") == ";"


def _undressed(text: pl.Series) -> pl.Series:
    """Numbers without what a spreadsheet's cell format adds: `($1 234.50)` is `-1234.50`."""
    if not text.str.contains(r"[^0-9.,-]|.-").any():
        return text
    text = text.str.normalize("NFKC").str.replace("−", "-", literal=True)
    text = text.str.replace(NAME_BEFORE_CENTS, "${1} ${2}")
    if len(units_of(text)) == 1:  # dollars and euros are not one quantity
        text = text.str.replace(_UNIT, "")
    for _ in range(2):  # matches cannot overlap, so one pass takes every other space
        text = text.str.replace_all(_GROUP_SPACE, "${1}${2}")
    return text.str.strip_chars().str.replace(r"^\(([0-9.,]+)\)$|^([0-9.,]+)-$", "-${1}${2}")


def _spelled_numbers(text: pl.Series, reading: Reading) -> pl.Series:
    plain = _undressed(text)
    point, comma = plain.str.contains(_WITH_POINT), plain.str.contains(_WITH_COMMA)
    marks = {reading.options.decimal} if reading.options.decimal else evident_decimal(text)
    marks = marks or ({reading.decimal} if reading.decimal else set())
    doubtful = text.filter(point & comma & plain.str.contains("[.,]" if _commas_are_likely(reading) else ","))
    if len(marks) != 1 and len(doubtful):
        raise reading.error(
            f"in column {text.name!r}, {shown(doubtful[0])} may have decimals or thousands. "
            "Pass --decimal point or --decimal comma"
        )
    by_point = plain.str.replace_all(",", "", literal=True).set(~point, None)
    by_comma = plain.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True).set(~comma, None)
    if len(marks) == 1:
        reading.decimal = "comma" if "comma" in marks else "point"
        return (by_comma if "comma" in marks else by_point).cast(pl.Float64, strict=False)
    return by_point.fill_null(by_comma).cast(pl.Float64, strict=False)

"""An item's further columns as its `attributes`, a JSON object, and back."""

from __future__ import annotations

import json
import math
import re
from typing import Any

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.domain import limits
from mmfa.files.json_lines import parse_json
from mmfa.files.reading import Fault, Parsed

_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


def storable_column(column: pl.Series) -> Parsed:
    """The column with JSON's types, and its cells that are over a limit."""
    if column.dtype in (pl.List, pl.Array):
        column = column.arr.to_list() if column.dtype == pl.Array else column
        inner = column.explode().dtype
        if inner.is_nested():
            return storable_column(as_text(column))
        column = column.cast(pl.List(pl.Float64 if inner.is_numeric() else pl.String)).list.drop_nulls()
    elif column.dtype.is_float() or column.dtype.is_decimal():
        column = column.cast(pl.String).cast(pl.Float64).fill_nan(None)
    elif not column.dtype.is_integer() and column.dtype != pl.Boolean:
        column = as_text(column)
    return Parsed(column, _faults([None if cell is None else _flaw(cell) for cell in column.to_list()]))


def parse_objects(column: pl.Series) -> Parsed:
    """A column of JSON objects, as `mmfa export` writes and the API takes."""
    text = as_text(column)
    return Parsed(text, _faults([cell and _object_flaw(cell) for cell in text]))


def pack_attributes(columns: pl.DataFrame, objects: pl.Series) -> pl.Series:
    """One JSON object a row. An empty cell is no attribute."""
    rows = columns.iter_rows(named=True) if columns.width else ({} for _ in objects)
    packed = []
    for row, given in zip(rows, objects, strict=True):
        merged = (json.loads(given) if given else {}) | {name: cell for name, cell in row.items() if cell is not None}
        packed.append(json.dumps({name: value for name, value in merged.items() if value is not None}))
    return pl.Series("attributes", packed, pl.String)


def _faults(flaws: list[str | None]) -> list[Fault]:
    causes = pl.Series(flaws, dtype=pl.String)
    return [Fault(causes == cause, cause) for cause in causes.drop_nulls().unique() if cause]


def _object_flaw(text: str) -> str | None:
    try:
        attributes = parse_json(text)
    except ValueError:
        attributes = None
    if not isinstance(attributes, dict):
        return "which is not a JSON object; --column attributes= reads the column as any other"
    return attributes_flaw(attributes)


def attributes_flaw(attributes: dict[str, Any]) -> str | None:
    """Why they cannot be stored, as a clause that starts with "which"."""
    if len(attributes) > limits.ATTRIBUTES_AN_ITEM:
        return f"which has more than {limits.ATTRIBUTES_AN_ITEM:,} attributes"
    if not all(map(is_storable_name, attributes)):
        return f"which has a name that is empty, unprintable or over {limits.NAME_LENGTH} characters"
    return next(filter(None, (_flaw(value) for value in attributes.values() if value is not None)), None)


def is_storable_name(name: str) -> bool:
    return 0 < len(name) <= limits.NAME_LENGTH and not _UNSTORABLE.search(name)


def _flaw(value: Any) -> str | None:
    if isinstance(value, list):
        if len(value) > limits.ATTRIBUTE_LIST_LENGTH:
            return f"which has a list of more than {limits.ATTRIBUTE_LIST_LENGTH:,} entries"
        kinds = set(map(type, value))
        if not (kinds <= {str} or kinds <= {int, float}):
            return "which has a list that is neither all text nor all numbers"
        return next(filter(None, map(_flaw, value)), None)
    if isinstance(value, str):
        if len(value) > limits.TEXT_LENGTH:
            return f"which has text of more than {limits.TEXT_LENGTH:,} characters"
        return "which has a NUL character or half a surrogate pair" if _UNSTORABLE.search(value) else None
    if isinstance(value, dict):
        return "which has an object inside an object"
    return None if abs(value) < 1e308 and math.isfinite(value) else "which has a number that is not finite"

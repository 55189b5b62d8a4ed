"""An item's further columns as its `attributes`, a JSON object, and back."""

from __future__ import annotations

import json

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.domain.attributes import attributes_flaw, value_flaw
from mmfa.files.json_lines import parse_json
from mmfa.files.reading import Fault, Parsed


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
    return Parsed(column, _faults([None if cell is None else value_flaw(cell) for cell in column.to_list()]))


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

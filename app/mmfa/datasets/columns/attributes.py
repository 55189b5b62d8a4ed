"""The further columns of items or users as their `attributes`, a JSON object."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.inference import infer_types
from mmfa.datasets.columns.roles import Roles
from mmfa.domain import limits
from mmfa.domain.attributes import attributes_flaw, is_storable_name, value_flaw
from mmfa.files.json_lines import parse_json
from mmfa.files.reading import Fault, Parsed, Table
from mmfa_core.column_names import DECLARED_TYPE, name_key

_FURTHER = "+"  # before an attribute's name, since one may be called `title` when another column is the title
_LABELS = "labels"  # Gorse's attributes: a list of tags, or an object that may hold further objects
_BATCH_ROWS = 10_000


def with_object_columns(roles: Roles, rows: pl.DataFrame) -> Roles:
    """The roles, with `labels` as a name for the attributes if such a column holds objects."""
    labels = (as_text(column) for column in rows if name_key(column.name) == _LABELS)
    return roles.also(attributes=[_LABELS]) if any(text.str.starts_with("{").any() for text in labels) else roles


def parse_further(rows: pl.DataFrame, names: Sequence[str], table: Table) -> dict[str, Parsed]:
    """The named columns, each with the type that its cells or its header show, for `pack_attributes`."""
    reading = table.reading
    if len(names) > limits.ATTRIBUTES_AN_ITEM:
        raise reading.error(f"it has more than {limits.ATTRIBUTES_AN_ITEM:,} further columns, the limit of attributes")
    if not all(map(is_storable_name, names)):
        raise reading.error(f"a column's name is empty, unprintable or over {limits.NAME_LENGTH} characters")
    typed = infer_types(pl.DataFrame([rows[name] for name in names]), reading, typed=table.typed, with_dates=False)
    parsed = {DECLARED_TYPE.sub("", column.name): storable_column(column) for column in typed}
    if parsed:
        reading.layout["attributes"] = {name: _kind(column.dtype) for name, (column, _) in parsed.items()}
    return {_FURTHER + name: column for name, column in parsed.items()}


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
    return Parsed(column, _faults([None if cell is None else value_flaw(cell) for cell in _cells(column)]))


def parse_objects(column: pl.Series) -> Parsed:
    """A column of JSON objects, as `mmfa export` writes and the API takes."""
    text = as_text(column)
    if name_key(column.name) == _LABELS:
        text = pl.Series(text.name, [cell and _labels_as_object(cell, text.name) for cell in text], pl.String)
    return Parsed(text, _faults([cell and _object_flaw(cell) for cell in text]))


def pack_attributes(good: pl.DataFrame) -> pl.Series:
    """One JSON object a row, from the column `attributes` and those of `parse_further`. An empty cell is left out."""
    further = [column for column in good if column.name.startswith(_FURTHER)]
    names = [column.name.removeprefix(_FURTHER) for column in further]
    objects = good["attributes"] if "attributes" in good else pl.repeat(None, good.height, eager=True)

    def pack(given: str | None, *cells: Any) -> str:
        merged = json.loads(given) if given else {}
        merged |= {name: cell for name, cell in zip(names, cells, strict=True) if cell is not None}
        return json.dumps({name: value for name, value in merged.items() if value is not None})

    batches = pl.DataFrame([objects.alias(""), *further]).iter_slices(_BATCH_ROWS)
    packed = [pl.Series([pack(*row) for row in batch.iter_rows()], dtype=pl.String) for batch in batches]
    return pl.concat([pl.Series(dtype=pl.String), *packed]).alias("attributes")


def _kind(dtype: pl.DataType) -> str:
    if isinstance(dtype, pl.List):
        return "list of texts" if dtype.inner == pl.String else "list of numbers"
    return "number" if dtype.is_numeric() else "true or false" if dtype == pl.Boolean else "text"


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


def _labels_as_object(text: str, name: str) -> str:
    try:
        labels = parse_json(text)
    except ValueError:
        labels = text
    return json.dumps(dict(_flattened(labels)) if isinstance(labels, dict) else {name: labels})


def _flattened(labels: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """`{"size": {"width": 3}}` gives `size.width`."""
    for name, value in labels.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _cells(column: pl.Series) -> Iterator[Any]:
    """As Python's values, of which only a batch exists at a time."""
    for start in range(0, len(column), _BATCH_ROWS):
        yield from column.slice(start, _BATCH_ROWS).to_list()

"""Nested records as flat rows: `{"properties": {"product_id": 7}}` gives a column `properties.product_id`."""

from __future__ import annotations

import ast
import itertools
import json
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import Any

import polars as pl

from mmfa_core import column_names as names
from mmfa_core.column_names import name_key, path_keys
from mmfa_core.errors import InputError
from mmfa_core.frames import plain

Row = dict[str, Any]  # by path

_DTYPES = {str: pl.String, bool: pl.Boolean, int: pl.Int64, float: pl.Float64}
_MOST_PATHS = 2_000
_MOST_LEVELS = 16  # what lies deeper stays one cell


def nested_columns(rows: pl.DataFrame) -> list[str]:
    """Those that hold objects or lists, or text that spells them."""
    return [column.name for column in rows if _is_nested(column)]


def paths_in_lists(rows: pl.DataFrame) -> list[str]:
    """The paths that lead into the records' lists, for a message that says which of them can be named."""

    def paths(record: Row, is_in_list: bool) -> Iterator[str]:
        for path, value in _leaves(record):
            if isinstance(value, list) and path.count(".") < _MOST_LEVELS:
                yield from paths({path: value[0]}, is_in_list=True) if value and not isinstance(value[0], list) else ()
            elif is_in_list:
                yield path

    records = _records(rows, nested_columns(rows))
    return list(dict.fromkeys(path for record in records for path in paths(record, is_in_list=False)))


def one_row_an_item(rows: pl.DataFrame, item_path: str | None = None, earlier: Sequence[str] = ()) -> pl.DataFrame:
    """A log with its objects flattened, and with one row for each entry of a list of items, or of events.

    The items are at `item_path`, or else under a usual name. The columns of `earlier` rows of the log are all there.
    """
    columns, origins, flat = nested_columns(rows), [], []
    flat_items = [
        rows[name].is_not_null() for name in rows.columns if name not in columns and _is_item(name, item_path)
    ]
    has_flat_item = pl.select(pl.any_horizontal(flat_items)).to_series() if flat_items else itertools.repeat(False)
    for origin, (record, has_item) in enumerate(zip(_records(rows, columns), has_flat_item, strict=False)):
        for row in _rows_of(dict(_leaves(record)), item_path, has_item):
            origins.append(origin)
            flat.append(row)
    rows = _with_paths(rows[origins], columns, flat)
    return _with_lines_as_single_items(
        rows.with_columns(pl.lit(None).alias(name) for name in earlier if name not in rows)
    )


def column_of(values: Sequence[Any]) -> pl.Series:
    """Lists, objects and columns of mixed kinds become text, as they would be in a CSV file."""
    kinds = {type(value) for value in values if value is not None}
    exact = int not in kinds or all(abs(value) < 2**53 for value in values if type(value) is int)
    if not kinds:
        return pl.Series(values, dtype=pl.Null)
    if exact and kinds == {int, float}:
        return pl.Series(values, dtype=pl.Float64)
    if exact and len(kinds) == 1 and (dtype := _DTYPES.get(kinds.pop())):
        return pl.Series(values, dtype=dtype)
    return pl.Series([value if value is None else _as_text(value) for value in values], dtype=pl.String)


def _as_text(value: object) -> str:
    is_json = isinstance(value, dict | list | bool | int | float)
    return json.dumps(value, ensure_ascii=False, default=str) if is_json else str(value)


def _is_nested(column: pl.Series) -> bool:
    if column.dtype not in (pl.String, pl.Object):
        return column.dtype.is_nested()
    first = column.is_not_null().arg_max() if column.has_nulls() else 0
    return len(column) > 0 and isinstance(_parsed(column[first or 0]), dict | list)


def _parsed(cell: Any) -> Any:
    """Text that spells an object or a list, as JSON or as Python does, becomes one."""
    if not isinstance(cell, str):
        return plain(cell.to_list() if isinstance(cell, pl.Series) else cell)
    for parse in (json.loads, ast.literal_eval) if cell[:1] + cell[-1:] in ("{}", "[]") else ():
        try:
            return plain(parse(cell))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return cell


def _records(rows: pl.DataFrame, columns: Collection[str]) -> Iterator[Row]:
    cells = [map(_parsed, rows[name].to_list()) for name in columns]
    for record in zip(*cells, strict=True) if cells else itertools.repeat((), rows.height):
        yield dict(zip(columns, record, strict=True))


def _leaves(record: Row, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, list) and value and all(map(_is_parameter, value)):
            value = {entry["key"]: _parameter_value(entry["value"]) for entry in value}
        if isinstance(value, dict) and prefix.count(".") < _MOST_LEVELS:
            yield from _leaves(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def _is_parameter(entry: object) -> bool:
    """Google Analytics writes an object as a list of `{"key": "coupon", "value": {"string_value": "X"}}`."""
    return isinstance(entry, dict) and entry.keys() == {"key", "value"} and isinstance(entry["key"], str)


def _parameter_value(value: Any) -> Any:
    return next((part for part in value.values() if part is not None), None) if isinstance(value, dict) else value


def _rows_of(leaves: Row, item_path: str | None, has_item: bool) -> Iterator[Row]:
    """One row for each entry of the record's list of items. Beside an item of its own, a list is a mere detail."""
    lists = {path: value for path, value in leaves.items() if isinstance(value, list)}
    shared = {path: value for path, value in leaves.items() if path not in lists}
    has_item = has_item or (bool(lists) and any(_is_item(path, item_path) for path in shared))
    listed = None if has_item else next((path for path in lists if _lists_items(path, lists[path], item_path)), None)
    if listed is None or listed.count(".") >= _MOST_LEVELS:
        yield shared
        return
    entries = lists[listed]
    if len(entries) > 1:  # an order's total is no line's revenue
        shared = {path: value for path, value in shared.items() if not _is_revenue(path)}
    # Lists of ids, of times and of ratings may run side by side.
    is_plain = not isinstance(entries[0], dict)
    parallel = {path: value for path, value in lists.items() if is_plain and len(value) == len(entries)}
    for place, entry in enumerate(entries):
        own = {path: value[place] for path, value in parallel.items()} | {listed: entry}
        for row in _rows_of(dict(_leaves(own)), item_path, has_item=False):
            yield shared | row


def _lists_items(path: str, entries: list[Any], item_path: str | None) -> bool:
    if not entries or path.count(".") >= _MOST_LEVELS:
        return False
    if not isinstance(entries[0], dict):
        return _is_item(path, item_path) or (item_path is None and _last_key(path) in names.ITEM_LIST_NAMES)
    return any(
        _lists_items(inner, value, item_path) if isinstance(value, list) else _is_item(inner, item_path)
        for entry in entries
        for inner, value in _leaves({path: entry})
    )


@lru_cache(maxsize=4096)
def _is_item(path: str, item_path: str | None) -> bool:
    if item_path is not None:
        return name_key(item_path) in (name_key(path), name_key(outside_its_list(path)))
    return not names.ITEM_ID_NAMES.isdisjoint([name_key(path), *path_keys(path)])


def _is_revenue(path: str) -> bool:
    return _last_key(path) in names.REVENUE_NAMES


def _last_key(path: str) -> str:
    return name_key(path.rpartition(".")[2])


def outside_its_list(path: str) -> str:
    """`properties.product_id`, for `properties.products.product_id`."""
    *outer, parent, leaf = ["", *path.split(".")]
    return ".".join([*outer[1:], leaf]) if name_key(parent) in names.ITEM_LIST_NAMES and leaf != "id" else path


def _with_paths(rows: pl.DataFrame, replaced: Collection[str], flat: Sequence[Row]) -> pl.DataFrame:
    paths = dict.fromkeys(itertools.chain.from_iterable(flat))
    if len(paths) > _MOST_PATHS:
        raise InputError(f"its nested records have more than {_MOST_PATHS:,} different paths, which is the limit")
    return rows.with_columns(column_of([row.get(path) for row in flat]).alias(path) for path in paths).drop(
        name for name in replaced if name not in paths
    )


def _with_lines_as_single_items(rows: pl.DataFrame) -> pl.DataFrame:
    """A tracker sends a view's one product at one path, and an order's products in a list. Both get one column."""
    for path in rows.columns:
        outer = outside_its_list(path)
        if outer != path and outer in rows:
            merged = [line if line is not None else own for line, own in zip(rows[path], rows[outer], strict=True)]
            rows = rows.with_columns(column_of(merged).alias(name) for name in (path, outer))
    return rows

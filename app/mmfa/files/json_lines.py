"""JSON Lines: one object a line. A JSON array of objects is read too, but whole."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from mmfa.files import options
from mmfa.files.reading import LINE, Reading, Table, column_names, shown
from mmfa.files.text import Block
from mmfa_core.reading.nested import column_of

_PLAIN_TYPES = (pl.String, pl.Int64, pl.Float64, pl.Boolean, pl.Null)
# Nesting, long numbers and escaped surrogates are left to Python's parser, which keeps every digit and names the line.
_NEEDS_CARE = r'[0-9]{16}|"\s*:\s*[\[{]|\\u[dD0][0089a-fA-F]|(?m)^\s*[^{\s]|\r[^\n]'


def read_json(first: Block, following: Iterator[Block], reading: Reading) -> Table:
    blocks = itertools.chain([first], following)
    if first.data.lstrip().startswith(b"["):
        reading.layout["format"], reading.unit = "JSON", "entry"
        return Table.of_batches(reading, iter([_trimmed(_read_array(blocks, reading))]), typed=True)
    reading.layout["format"] = "JSON Lines"
    return Table.of_batches(reading, _batches(blocks, reading), typed=True)


def _batches(blocks: Iterable[Block], reading: Reading) -> Iterator[pl.DataFrame]:
    seen = pl.DataFrame()  # a key may first appear on any line; once it has, every batch has its column
    for block in blocks:
        rows = _parse_flat(block)
        if rows is None:
            rows = _frame(_parse_lines(block, reading), reading)
        seen = pl.DataFrame(schema=dict.fromkeys([*seen.columns, *column_names(rows)], pl.Null))
        _check_width(seen.width, reading)
        yield _trimmed(pl.concat([seen, rows], how="diagonal_relaxed"))


def _trimmed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(column.str.strip_chars().replace("", None) for column in rows if column.dtype == pl.String)


def _parse_flat(block: Block) -> pl.DataFrame | None:
    if pl.Series([block.data.decode()]).str.contains(_NEEDS_CARE).item():
        return None
    try:
        schema = pl.scan_ndjson(block.data, infer_schema_length=None).collect_schema()
        if len(schema) > options.COLUMNS or not all(dtype in _PLAIN_TYPES for dtype in schema.dtypes()):
            return None
        rows = pl.read_ndjson(block.data, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    lines = pl.int_range(block.first_line, block.first_line + block.lines).alias(LINE)
    return rows.with_columns(lines) if rows.height == block.lines else None


def _parse_lines(block: Block, reading: Reading) -> Iterator[tuple[int, Any]]:
    for line, text in enumerate(block.data.splitlines(), block.first_line):
        if text.strip():
            try:
                yield line, parse_json(text)
            except ValueError as error:
                reading.reject(line, f"{shown(text.decode())} is not JSON: {error}")


def _read_array(blocks: Iterable[Block], reading: Reading) -> pl.DataFrame:
    data = bytearray()
    for block in blocks:
        data += block.data
        if len(data) > options.WHOLE_FILE_BYTES:
            raise reading.error("it is too large to read as one JSON array: save it as JSON Lines")
    try:
        return _frame(enumerate(parse_json(bytes(data)), 1), reading)
    except ValueError as error:
        raise reading.error(f"it is not JSON: {error}") from None


def parse_json(text: str | bytes) -> Any:
    """Like `json.loads`, but all that is wrong with the text is a `ValueError`, half a character included."""
    try:
        value = json.loads(text)
        json.dumps(value, ensure_ascii=False).encode()
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    return value


def _frame(entries: Iterable[tuple[int, Any]], reading: Reading) -> pl.DataFrame:
    lines, objects = [], []
    for line, value in entries:
        if isinstance(value, dict) and LINE not in value:
            lines.append(line)
            objects.append(value)
        else:
            reading.reject(line, f"{shown(value)} is not a JSON object of names and values")
    names = dict.fromkeys(itertools.chain.from_iterable(objects))
    _check_width(len(names), reading)
    columns = {name: column_of([entry.get(name) for entry in objects]) for name in names}
    return pl.DataFrame(columns | {LINE: pl.Series(lines, dtype=pl.Int64)})


def _check_width(width: int, reading: Reading) -> None:
    if width > options.COLUMNS:
        raise reading.error(f"it has more than {options.COLUMNS:,} different keys, which is the limit")

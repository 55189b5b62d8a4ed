"""Parquet. Its footer says how large it unpacks, so a file that is too large is refused before any of it is read."""

from __future__ import annotations

import io
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import polars as pl

from mmfa.files import options
from mmfa.files.reading import LINE, Reading
from mmfa.files.sources import too_large

_BYTES_A_VALUE = 4  # at least, in memory, however well it packs
# The numbers of the fields in parquet.thrift.
_ROW_GROUPS, _COLUMNS, _METADATA = 4, 1, 3
_ENCODINGS, _VALUES, _UNCOMPRESSED_BYTES, _SIZE_STATISTICS, _UNENCODED_BYTES = 2, 5, 6, 16, 1
_DELTA_BYTE_ARRAY = 7  # an encoding
_TRIAL = """
import resource, sys, polars as pl
resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[2]),) * 2)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
table = pl.scan_parquet(sys.argv[1], glob=False)
for name in table.collect_schema():
    table.select(pl.col(name).hash().max()).collect(engine="streaming")
"""


def check_footer(path: Path, reading: Reading, allowance: int) -> None:
    try:
        groups = _read_footer(path).get(_ROW_GROUPS, ())
        chunks = [column[_METADATA] for group in groups for column in group[_COLUMNS]]
        sizes = [
            max(chunk[_UNCOMPRESSED_BYTES], _text_bytes(chunk), _BYTES_A_VALUE * chunk[_VALUES], 0) for chunk in chunks
        ]
        hides_sizes = any(_DELTA_BYTE_ARRAY in chunk[_ENCODINGS] for chunk in chunks)
    except (LookupError, OSError, RecursionError, TypeError, ValueError, AttributeError):
        raise reading.error("it is damaged or cut short: its footer cannot be read") from None
    if sum(sizes) > allowance:
        raise too_large(reading.name, allowance)
    if max(sizes, default=0) > options.WHOLE_FILE_BYTES or (hides_sizes and _exhausts_memory(path)):
        raise reading.error("a column of one row group unpacks to more than 1 GiB, the limit: save smaller row groups")


def within_limits(batches: Iterator[pl.DataFrame], reading: Reading, allowance: int) -> Iterator[pl.DataFrame]:
    """A text that many cells share is stored once, and older footers count it once. Measuring it copies nothing."""
    total = 0
    for rows in batches:
        for column in rows.drop(LINE):
            for lengths in _text_lengths(column):
                total += int(lengths.cast(pl.Int64).sum())
                if (lengths > options.LINE_BYTES).any():
                    raise reading.error(f"a cell of {column.name!r} is over {options.LINE_BYTES >> 20} MiB, the limit")
        if total > allowance:
            raise too_large(reading.name, allowance)
        yield rows


def _text_lengths(column: pl.Series) -> Iterator[pl.Series]:
    if column.dtype in (pl.List, pl.Array):
        yield from _text_lengths(column.explode())
    elif column.dtype == pl.Struct:
        for field in column.struct.unnest():
            yield from _text_lengths(field)
    elif column.dtype in (pl.Categorical, pl.Enum):
        yield column.cat.len_bytes()
    elif column.dtype in (pl.String, pl.Binary):
        yield column.cast(pl.Binary).bin.size()


def _text_bytes(chunk: dict[int, Any]) -> int:
    """0 if the writer did not record it."""
    return int(chunk.get(_SIZE_STATISTICS, {}).get(_UNENCODED_BYTES, 0))


def _exhausts_memory(path: Path) -> bool:
    """Texts that are stored as changes to the text before can be of any size, so another process tries them first."""
    if sys.platform != "linux":  # elsewhere, a cap on memory is not enforced
        return False
    command = [sys.executable, "-P", "-c", _TRIAL, str(path), str(options.WHOLE_FILE_BYTES * 5 // 4)]
    environment = os.environ | {"POLARS_MAX_THREADS": "1", "RUST_BACKTRACE": "0"}
    trial = subprocess.run(command, env=environment, capture_output=True)
    return trial.returncode < 0  # Polars aborts when an allocation fails


def _read_footer(path: Path) -> dict[int, Any]:
    """The file ends with its footer, the footer's length in four bytes, and `PAR1`."""
    with path.open("rb") as file:
        file.seek(-8, os.SEEK_END)
        length = int.from_bytes(file.read(4), "little")
        file.seek(-8 - length, os.SEEK_END)
        return _struct(io.BytesIO(file.read(length)))


# Thrift's compact protocol, as far as a footer uses it. Polars does not show these sizes, and PyArrow is too large a
# dependency for them.
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def _struct(data: IO[bytes]) -> dict[int, Any]:
    fields, number = {}, 0
    while head := data.read(1)[0]:
        step, kind = divmod(head, 16)
        number = number + step if step else _value(data, _I16)
        fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else _value(data, kind)
    return fields


def _value(data: IO[bytes], kind: int) -> Any:
    if kind in (_TRUE, _FALSE, _BYTE):
        return data.read(1)[0]
    if kind in (_I16, _I32, _I64):
        zigzag = _varint(data)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (_DOUBLE, _BINARY):
        return data.read(8 if kind == _DOUBLE else _varint(data))[:0]
    if kind in (_LIST, _SET):
        count, entry_kind = divmod(data.read(1)[0], 16)
        return [_value(data, entry_kind) for _ in range(_varint(data) if count == 15 else count)]
    if kind == _STRUCT:
        return _struct(data)
    raise ValueError(f"a footer has no values of type {kind}")


def _varint(data: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 63, 7):
        byte = data.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError("a number is too long")

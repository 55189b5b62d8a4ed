"""The one reader: any table file, told apart by its content, as batches of rows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from mmfa.files import options as limits
from mmfa.files import parquet
from mmfa.files.delimited import read_delimited
from mmfa.files.json_lines import read_json
from mmfa.files.options import ReadOptions
from mmfa.files.reading import LINE, IsHeader, Reading, Table
from mmfa.files.sources import Source, first_bytes, unpacked, unpacking_allowance
from mmfa.files.text import text_blocks
from mmfa.files.workbook import read_workbook

_BATCH_ROWS = 500_000
# Also under a comment or a code fence, which is then named as the fault, and not taken for a title above CSV.
_JSON = re.compile(rb'\s*((#|//|```).*\n\s*)?(\[\s*)?\{\s*["}]')
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")  # what pandas calls an index that has no name
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


@contextmanager
def open_table(
    source: Source | pl.DataFrame, options: ReadOptions, is_header: IsHeader = lambda cells: False
) -> Iterator[Table]:
    """`is_header` helps to find the header under title rows, if the caller knows what names to expect."""
    if isinstance(source, pl.DataFrame):
        reading = Reading("The frame", options)
        yield Table.of_batches(reading, _frame_batches(source.lazy(), "frame", reading), typed=True)
        return
    reading = Reading(str(source), options)
    with unpacked(source) as path:
        mark = first_bytes(path, 4)
        if mark == b"PAR1":
            yield _read_parquet(path, reading, unpacking_allowance(source.path))
        elif mark == b"PK\3\4":
            yield read_workbook(path, is_header, reading, unpacking_allowance(source.path))
        elif mark == _OLD_WORKBOOK:
            raise reading.error("it is an old or password-protected workbook: save it as xlsx or CSV")
        else:
            yield _read_text(path, is_header, reading)


def check_parquet(path: Path) -> None:
    """Refuse a Parquet file, or a folder of them, that unpacks past the limits."""
    for file in sorted(path.rglob("*.parquet")) if path.is_dir() else [path]:
        with open_table(Source(file), limits.DEFAULT_OPTIONS) as table:
            for _ in table.batches:
                pass


def _read_text(path: Path, is_header: IsHeader, reading: Reading) -> Table:
    blocks = text_blocks(path, reading)
    first = next((block for block in blocks if block.data.strip()), None)
    if first is None:
        raise reading.error("it is empty")
    if _JSON.match(first.data):
        return read_json(first, blocks, reading)
    return read_delimited(first, blocks, is_header, reading)


def _read_parquet(path: Path, reading: Reading, allowance: int) -> Table:
    parquet.check_footer(path, reading, allowance)
    batches = _frame_batches(pl.scan_parquet(path, glob=False), "Parquet", reading)
    table = Table.of_batches(reading, parquet.within_limits(batches, reading, allowance), typed=True)
    table.unnamed.update(filter(_PANDAS_INDEX.fullmatch, table.sample.columns))
    return table


def _frame_batches(frame: pl.LazyFrame, kind: str, reading: Reading) -> Iterator[pl.DataFrame]:
    reading.layout["format"], reading.unit = kind, "row"
    try:
        if len(frame.collect_schema()) > limits.COLUMNS:
            raise reading.error(f"it has more than {limits.COLUMNS:,} columns, which is the limit")
        height = frame.select(pl.len()).collect().item()
        for start in range(0, max(height, 1), _BATCH_ROWS):
            rows = frame.slice(start, _BATCH_ROWS).collect()
            reading.share_read = (start + rows.height) / max(height, 1)
            yield rows.with_columns(pl.int_range(start + 1, start + 1 + rows.height).alias(LINE))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise reading.error(f"it is damaged or cut short: {str(error).splitlines()[0]}") from None

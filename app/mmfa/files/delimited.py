"""CSV and its kin. Polars parses each well-formed block; any other block is split line by line."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

import polars as pl

from mmfa.files.broken_rows import BrokenRows
from mmfa.files.header import SAMPLE_ROWS, Header, find_header
from mmfa.files.margins import without_margins
from mmfa.files.reading import LINE, IsHeader, Reading, Table, shown
from mmfa.files.records import UNQUOTED_SEPARATOR, Record, Splitter
from mmfa.files.spreadsheet import unguarded
from mmfa.files.text import Block

_SEPARATORS = (UNQUOTED_SEPARATOR, "\t", ";", ",", "|")
_STAND_IN = b"\x1f"  # for a separator of several bytes, since Polars takes one
_SAMPLE_BYTES = 2**18
_WIDEST_CHECKED = 200  # columns; the pattern of a well-formed row grows with them


def read_delimited(first: Block, following: Iterator[Block], is_header: IsHeader, reading: Reading) -> Table:
    end = first.data.find(b"\n", _SAMPLE_BYTES) + 1
    head = first._replace(data=first.data[:end]) if end else first
    separator = reading.options.separator or _find_separator(head, is_header)
    reading.layout |= {"format": "delimited text", "separator": separator}
    sample = _sample(head, separator)
    header = find_header(sample, is_header, reading, usual=separator != UNQUOTED_SEPARATOR)
    sample = [record for record in sample if header.is_above(record.line)]
    complete = [record for record in sample if len(record.cells) == len(header.names) and not record.flaw]
    first_rows = data_rows(_frame(complete if 2 * len(complete) > len(sample) else sample, header), header)
    table = Table(reading, iter(()), first_rows, header.present, unnamed=header.unnamed)
    table.batches = _Parser(table, header, separator).batches(first, following, BrokenRows(sample, len(header.names)))
    return without_margins(table)


def tidy_cells(rows: pl.DataFrame) -> pl.DataFrame:
    """Without stray spaces or the apostrophes that guard text in a spreadsheet. An empty cell is null."""
    cells = pl.exclude(LINE)
    rows = rows.with_columns(cells.str.strip_chars().replace("", None))
    # Few columns have a guard, and looking for one is far cheaper than the patterns that remove it.
    has_guard = rows.select((cells.str.starts_with("'") | cells.str.ends_with("'")).any())
    guarded = [rows.get_column_index(column.name) for column in has_guard if column.item()]
    return rows.with_columns(unguarded(pl.nth(place)) for place in guarded)


def data_rows(rows: pl.DataFrame, header: Header) -> pl.DataFrame:
    """Without empty rows, and without the copies of the header that joining two exports leaves."""
    empty = pl.all_horizontal(pl.exclude(LINE).is_null())
    if not header.present or len(header.names) == 1:
        return rows.filter(~empty)
    return rows.filter(~empty, ~pl.all_horizontal(pl.nth(n).eq_missing(name) for n, name in enumerate(header.names)))


def _sample(head: Block, separator: str) -> list[Record]:
    records = Splitter(separator).records(head, iter(()))
    return list(itertools.islice((record for record in records if "".join(record.cells).strip()), SAMPLE_ROWS))


def _find_separator(head: Block, is_header: IsHeader) -> str:
    def evidence(separator: str) -> tuple[bool, float, float, bool, int]:
        rows = [record.cells for record in _sample(head, separator) if len(record.cells) > 1]
        width, regular = Counter(map(len, rows)).most_common(1)[0] if rows else (1, 0)
        return any(map(is_header, rows[:50])), len(rows), regular, separator == UNQUOTED_SEPARATOR, width

    best = max(_SEPARATORS, key=evidence)
    named, split, *_ = evidence(best)
    lines = len(_sample(head, ","))
    if named or 2 * split > lines:
        return best
    named, _, regular, _, width = evidence(" ")
    return " " if regular == lines and (named or width > 2) else ","


class _Parser:
    def __init__(self, table: Table, header: Header, separator: str) -> None:
        self.table, self.header, self.separator = table, header, separator
        self.schema = dict.fromkeys(header.names, pl.String)

    def batches(self, first: Block, following: Iterator[Block], broken: BrokenRows) -> Iterator[pl.DataFrame]:
        splitter = Splitter(self.separator)
        for block in itertools.chain([first], following):
            rows = None if broken.is_waiting else self._parse_well_formed(block)
            if rows is None:
                records = (record for record in splitter.records(block, following) if self.header.is_above(record.line))
                rows = _frame(self._whole(broken.marked(records)), self.header)
            yield data_rows(rows, self.header)
        if broken.is_waiting:
            yield data_rows(_frame(self._whole(broken.rest()), self.header), self.header)

    def _parse_well_formed(self, block: Block) -> pl.DataFrame | None:
        """None unless every line is one row with all its cells, which is when Polars and `Splitter` agree."""
        data, separator, width = block.data, self.separator.encode(), len(self.schema)
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n")
        if b"\r" in data or _STAND_IN in data or width == 1:
            return None
        if len(separator) > 1:
            data, separator = data.replace(separator, _STAND_IN), _STAND_IN
        quoted = self.separator != UNQUOTED_SEPARATOR and b'"' in data
        if quoted and (separator == _STAND_IN or not _is_well_quoted(data, separator[0], width)):
            return None
        if not quoted and data.count(separator) != block.lines * (width - 1):
            return None
        try:
            rows = pl.read_csv(
                data, has_header=False, separator=separator.decode(), quote_char='"' if quoted else None,
                schema=self.schema, truncate_ragged_lines=False,
            )  # fmt: skip
        except pl.exceptions.PolarsError:  # a long line and a short one can add up to the right count
            return None
        if rows.height != block.lines:
            return None
        rows = rows.with_columns(pl.int_range(block.first_line, block.first_line + block.lines).alias(LINE))
        rows = rows.slice(max(self.header.line + self.header.present - block.first_line, 0))
        untidy = not data.isascii() or any(mark in data for mark in b" '\"\t\v\f".replace(separator, b""))
        return tidy_cells(rows) if untidy else rows

    def _whole(self, records: Iterable[Record]) -> Iterator[Record]:
        """The records that are whole rows. The others are bad rows."""
        names, width, reading = self.header.names, len(self.header.names), self.table.reading
        least = max([min(width - 1, 2), *(names.index(name) + 1 for name in self.table.indispensable)])
        for record in records:
            line, cells = record.line, record.cells
            if record.flaw:
                reading.reject(line, f"{record.flaw}: {shown(self.separator.join(cells))}")
            elif least <= len(cells) and not "".join(cells[width:]).strip():
                yield record
            elif "".join(cells).strip():
                reading.reject(
                    line, f"the table has {width} columns, but {shown(self.separator.join(cells))} has {len(cells)}"
                )


def _frame(records: Iterable[Record], header: Header) -> pl.DataFrame:
    width = len(header.names)
    rows = [[*cells[:width], *[""] * (width - len(cells)), line] for line, cells, _ in records]
    return tidy_cells(
        pl.DataFrame(rows, schema={**dict.fromkeys(header.names, pl.String), LINE: pl.Int64}, orient="row")
    )


def _is_well_quoted(data: bytes, separator: int, width: int) -> bool:
    if width > _WIDEST_CHECKED:
        return False
    mark = rf"\x{separator:02x}"
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
    return bool(pl.Series([data.decode()]).str.contains(rf"\A(?:{cell}(?:{mark}{cell}){{{width - 1}}}\n)*\z").item())

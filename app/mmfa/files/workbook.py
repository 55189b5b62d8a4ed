"""One sheet of an Excel workbook, as text."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from pathlib import Path

import fastexcel
import polars as pl

from mmfa.files import options
from mmfa.files.delimited import data_rows, tidy_cells
from mmfa.files.header import SAMPLE_ROWS, Header, find_header
from mmfa.files.margins import without_margins
from mmfa.files.reading import LINE, IsHeader, Reading, Table
from mmfa.files.records import Record
from mmfa.files.sources import clear_archive_errors
from mmfa.files.workbook_numbers import Respelled, respelled_cells
from mmfa.files.workbook_parts import ErrorCell, check_size, error_cells, first_filled_column


def read_workbook(path: Path, is_header: IsHeader, reading: Reading, allowance: int) -> Table:
    reading.unit = "row"
    with clear_archive_errors(reading.name), zipfile.ZipFile(path) as archive:
        check_size(archive, reading, min(allowance, options.WHOLE_FILE_BYTES))
        sheet, cells = _read_sheet(path, is_header, reading)
        errors, respelled = list(error_cells(archive, sheet)), list(respelled_cells(archive, sheet))
        first_column = first_filled_column(archive, sheet) if errors or respelled else 1
    cells = _with_respelled(cells, respelled, first_column)
    reading.layout |= {"format": "xlsx", "sheet": sheet}
    header = find_header(_sample(cells), is_header, reading)
    rows = pl.DataFrame(dict(zip(header.names, cells, strict=True)))
    rows = rows.with_columns(pl.int_range(1, rows.height + 1).alias(LINE)).slice(header.line - 1 + header.present)
    # A spreadsheet has no dates, only moments at midnight.
    rows = tidy_cells(rows).with_columns(pl.exclude(LINE).str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1"))
    table = Table(reading, iter(()), data_rows(rows.head(SAMPLE_ROWS), header), header.present, unnamed=header.unnamed)
    table.batches = _without_errors(rows, header, errors, first_column, reading)
    return without_margins(table)


def _with_respelled(cells: pl.DataFrame, respelled: list[Respelled], first_column: int) -> pl.DataFrame:
    columns = dict(enumerate(cells, first_column))
    mended = pl.DataFrame(respelled, {"column": pl.Int64, "row": pl.Int64, "text": pl.String}, orient="row")
    for (number,), own in mended.filter(pl.col("row").is_between(1, cells.height)).group_by("column"):
        if number in columns:
            own = own.unique("row", keep="last").sort("row")
            columns[number] = columns[number].scatter(own["row"] - 1, own["text"])
    return pl.DataFrame(list(columns.values()))


def _without_errors(
    rows: pl.DataFrame, header: Header, errors: list[ErrorCell], first_column: int, reading: Reading
) -> Iterator[pl.DataFrame]:
    """The parser reads an error as an empty cell. It runs once the caller has said which columns it has no use for."""
    names, bad = dict(enumerate(header.names, first_column)), set()
    for cell in errors:
        if header.is_above(cell.row) and cell.row not in bad and names.get(cell.column) not in reading.unused:
            reading.reject(cell.row, f"cell {cell.letters}{cell.row} holds {cell.error}")
            bad.add(cell.row)
    yield data_rows(rows.filter(~pl.col(LINE).is_in(bad)), header)


def _read_sheet(path: Path, is_header: IsHeader, reading: Reading) -> tuple[str, pl.DataFrame]:
    try:
        return _choose_sheet(fastexcel.read_excel(path.read_bytes()), is_header, reading)
    except fastexcel.FastExcelError as error:
        raise reading.error(f"the workbook cannot be read: {str(error).splitlines()[0]}") from None


def _choose_sheet(book: fastexcel.ExcelReader, is_header: IsHeader, reading: Reading) -> tuple[str, pl.DataFrame]:
    wanted = reading.options.sheet
    names = [name for name in book.sheet_names if wanted is None or name.lower() == wanted.lower()]
    sheets = [book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string") for name in names]
    filled = {
        sheet.name: sheet.to_polars() for sheet in sheets if sheet.height and (wanted or sheet.visible == "visible")
    }
    fitting = [name for name, cells in filled.items() if any(is_header(row.cells) for row in _sample(cells))]
    if names and not filled:
        raise reading.error("it is empty")
    if len(filled) > 1 and len(fitting) == 1:
        reading.assume(f"read the sheet {fitting[0]!r}; --sheet names another")
    elif len(filled) != 1:
        raise reading.error(f"its sheets are {book.sheet_names}: name one with --sheet")
    name = fitting[0] if fitting else next(iter(filled))
    return name, filled[name]


def _sample(cells: pl.DataFrame) -> list[Record]:
    rows = cells.head(SAMPLE_ROWS).iter_rows()
    return [Record(number, [cell or "" for cell in row]) for number, row in enumerate(rows, 1)]

"""One sheet of an Excel workbook, as text."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from typing import IO

import fastexcel
import polars as pl

from mmfa.files import options
from mmfa.files.delimited import data_rows, tidy_cells
from mmfa.files.header import SAMPLE_ROWS, find_header
from mmfa.files.margins import without_margins
from mmfa.files.reading import LINE, IsHeader, Reading, Table
from mmfa.files.records import Record
from mmfa.files.sources import clear_archive_errors, too_large, unpacking_allowance

_FAR_COLUMN = re.compile(rb""" r=["']([A-Z]{2,})\d""")
_FAR_ROW = re.compile(rb""" r=["'][A-Z]*(\d{4,12})""")


def read_workbook(path: Path, is_header: IsHeader, reading: Reading) -> Table:
    reading.unit = "row"
    _check_size(path, reading)
    try:
        sheet, cells = _choose_sheet(fastexcel.read_excel(path.read_bytes()), is_header, reading)
    except fastexcel.FastExcelError as error:
        raise reading.error(f"the workbook cannot be read: {str(error).splitlines()[0]}") from None
    reading.layout |= {"format": "xlsx", "sheet": sheet}
    header = find_header(_sample(cells), is_header, reading)
    rows = pl.DataFrame(dict(zip(header.names, cells, strict=True)))
    rows = rows.with_columns(pl.int_range(1, rows.height + 1).alias(LINE)).slice(header.line - 1 + header.present)
    # A spreadsheet has no dates, only moments at midnight.
    rows = tidy_cells(rows).with_columns(pl.exclude(LINE).str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1"))
    rows = data_rows(rows, header)
    return without_margins(Table(reading, iter([rows]), rows.head(SAMPLE_ROWS), header.present, unnamed=header.unnamed))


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


def _check_size(path: Path, reading: Reading) -> None:
    with clear_archive_errors(reading.name), zipfile.ZipFile(path) as archive:
        allowance = min(unpacking_allowance(path), options.WHOLE_FILE_BYTES)
        if sum(member.file_size for member in archive.infolist()) > allowance:
            raise too_large(reading.name, allowance)
        for name in archive.namelist():
            with archive.open(name) as part:
                if "sheet" in name and _cells_spanned(part) > options.SHEET_CELLS:
                    raise reading.error(f"a sheet spans more than {options.SHEET_CELLS:,} cells, which is the limit")


def _cells_spanned(sheet: IO[bytes]) -> int:
    """An upper bound. The parser allocates the whole rectangle, so one stray cell in the far corner costs gigabytes."""
    width, height, overlap = 26, 999, b""
    while chunk := sheet.read(2**22):
        text, overlap = overlap + chunk, chunk[-32:]
        for letters in set(_FAR_COLUMN.findall(text)):
            width = max(width, sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1][:8])))
        height = max([height, *map(int, set(_FAR_ROW.findall(text)))])
    return width * height

"""What a workbook's XML says that its parser does not: how large it will be in memory, and which cells are errors."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from mmfa.files import options
from mmfa.files.reading import Reading
from mmfa.files.sources import too_large

_CHUNK_BYTES = 2**22
_ALWAYS_ALLOWED_CELLS = 2**24
_FAR_COLUMN = re.compile(rb""" r=["']([A-Z]{2,})\d""")
_FAR_ROW = re.compile(rb""" r=["'][A-Z]*(\d{4,12})""")
_STRING_START = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_STRING = re.compile(rb"""t=["']s["'][^<]*<(?:\w+:)?v>\s*(\d{1,12})""")
_FORMULA = rb"(?:<(?:\w+:)?f[^<]*(?:</[^<]*)?)?"
_ERROR_CELL = re.compile(rb"""<(?:\w+:)?c(\s[^<>]*?\bt=["']e["'][^<>]*)>\s*%b(?:<(?:\w+:)?v>([^<]*))?""" % _FORMULA)
_FILLED_CELL = re.compile(rb"""\br=["']([A-Z]+)\d+["'][^<>/]*>\s*<[^/]""")
_ADDRESS = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")


class ErrorCell(NamedTuple):
    letters: str
    row: int
    error: str  # such as #DIV/0!

    @property
    def column(self) -> int:
        return column_number(self.letters.encode())


def check_size(archive: zipfile.ZipFile, reading: Reading, allowance: int) -> None:
    """The parser fills each sheet's whole rectangle, and copies a shared text into every cell that refers to it."""
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > allowance:
        raise too_large(reading.name, allowance)
    names = archive.namelist()
    lengths = _shared_string_lengths(archive, [name for name in names if "sharedstrings" in name.lower()])
    most_cells, cells = min(max(_ALWAYS_ALLOWED_CELLS, unpacked), options.SHEET_CELLS), 0
    for name in (name for name in names if "sheet" in name):
        width, height = 26, 999
        for text in _chunks(archive, name):
            width = max([width, *map(column_number, set(_FAR_COLUMN.findall(text)))])
            height = max([height, *map(int, set(_FAR_ROW.findall(text)))])
            unpacked += int(lengths.take(np.array(_SHARED_STRING.findall(text), np.int64), mode="clip").sum())
        cells += width * height
    if cells > most_cells:
        raise reading.error(f"its sheets span more than {most_cells:,} cells, the limit for a workbook of its size")
    if unpacked > allowance:
        raise too_large(reading.name, allowance)


def error_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[ErrorCell]:
    for text in sheet_chunks(archive, sheet):
        if b'"e"' in text or b"'e'" in text:
            for attributes, error in _ERROR_CELL.findall(text):
                if address := _ADDRESS.search(attributes):
                    yield ErrorCell(address[1].decode(), int(address[2]), error.decode(errors="replace") or "an error")


def first_filled_column(archive: zipfile.ZipFile, sheet: str) -> int:
    """The number of the sheet's first column that holds anything, where the parser starts."""
    filled = {letters for text in sheet_chunks(archive, sheet) for letters in _FILLED_CELL.findall(text)}
    return min(map(column_number, filled), default=1)


def sheet_chunks(archive: zipfile.ZipFile, sheet: str) -> Iterator[bytes]:
    return _chunks(archive, _part_of(archive, sheet))


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(part)) for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(each.get("Target", "") for each in links if each.get("Id") == link)
    return str(PurePosixPath("xl", target)).lstrip("/")


def _shared_string_lengths(archive: zipfile.ZipFile, names: list[str]) -> np.ndarray:
    """With their markup, so a little too long."""
    text = archive.read(names[0]) if names else b""
    starts = np.fromiter((found.start() for found in _STRING_START.finditer(text)), np.int64)
    return np.diff(starts, append=[len(text), len(text)])


def _chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A part in pieces that end with a row, so that no cell is cut in two."""
    rest = b""
    with archive.open(name) as part:
        while chunk := part.read(_CHUNK_BYTES):
            whole, mark, rest = (rest + chunk).rpartition(b"row>")
            yield whole + mark
    yield rest


def column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1][:8]))

"""The numbers that the workbook's parser spells wrongly: durations, which it makes dates, and very small ones."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from mmfa.files.workbook_parts import column_number, sheet_chunks
from mmfa_core.times.columns import SPREADSHEET_DAYS

_STYLES = "xl/styles.xml"
_BUILT_IN_CLOCKS = {18, 19, 20, 21, 45, 46, 47}  # ECMA-376, part 1, 18.8.30
_LITERAL = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]|am/pm|a/p')
_SMALL = rb"-?(?:0\.00\d{7,}|\d(?:\.\d+)?[eE]-\d+)"  # the parser keeps nine decimals
_ANY_SMALL = re.compile(rb"v>%b<" % _SMALL)
_NUMBER_CELL = re.compile(
    rb"""<(?:\w+:)?c(\s[^<>]*)>\s*(?:<(?:\w+:)?f[^<]*(?:</[^<]*)?)?<(?:\w+:)?v>(-?\d{1,15}(?:\.\d*)?(?:[eE]-\d+)?)<"""
)
_ATTRIBUTE = re.compile(rb"""\b([rst])=["']([^"']*)""")
_ADDRESS = re.compile(rb"([A-Z]+)(\d+)")


class Respelled(NamedTuple):
    column: int
    row: int
    text: str


def respelled_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[Respelled]:
    """A duration or a time of day as `25:30:00`, and a small number with all its digits."""
    clock_styles = _clock_styles(archive)
    for text in sheet_chunks(archive, sheet):
        if not clock_styles and not _ANY_SMALL.search(text):
            continue
        for attributes, number in _NUMBER_CELL.findall(text):
            cell = dict(_ATTRIBUTE.findall(attributes))
            is_clock, address = cell.get(b"s", b"0") in clock_styles, _ADDRESS.fullmatch(cell.get(b"r", b""))
            if address and cell.get(b"t", b"n") == b"n" and (is_clock or re.fullmatch(_SMALL, number)):
                spelled = _as_clock(float(number)) if is_clock else repr(float(number))
                if spelled is not None:
                    yield Respelled(column_number(address[1]), int(address[2]), spelled)


def _clock_styles(archive: zipfile.ZipFile) -> set[bytes]:
    """The numbers of the cell styles that show hours, minutes or seconds, and no date."""
    if _STYLES not in archive.namelist():
        return set()
    styles, clocks = ElementTree.fromstring(archive.read(_STYLES)), set(map(str, _BUILT_IN_CLOCKS))
    for entry in styles.iterfind("{*}numFmts/{*}numFmt"):
        code = _LITERAL.sub("", entry.get("formatCode", "").lower())
        if re.search(r"[hs]|\[m", code) and not re.search("[dy]", code):
            clocks.add(entry.get("numFmtId", ""))
    formats = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number).encode() for number, name in enumerate(formats) if name in clocks}


def _as_clock(days: float) -> str | None:
    """None for a whole moment of which only the time of day is shown, since the parser is right about that."""
    if days >= SPREADSHEET_DAYS[0]:
        return None
    minutes, milliseconds = divmod(round(abs(days) * 86_400_000), 60_000)
    seconds = f"{milliseconds / 1000:06.3f}".removesuffix(".000")
    return f"{'-' * (days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds}"

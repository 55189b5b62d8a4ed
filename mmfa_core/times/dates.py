"""One date, in any of its usual spellings. A release date is stored as `1995`, `1995-03` or `1995-03-14`."""

from __future__ import annotations

import calendar
import re
from collections.abc import Iterable
from datetime import date
from typing import Literal

DateOrder = Literal["dmy", "mdy"]

# Also run by Polars, so it keeps to the syntax that both engines share.
TIME_OF_DAY = (
    r"(?:T|,?\s+)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)?"
    r"\s*(?P<half>[AaPp][Mm])?\s*(?:[Zz]|UTC|GMT)?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?(?: [A-Z]{3,4})?)?$"
)
_LONGEST_DATE = 64
_FIRST_YEAR_OF_TWO_DIGITS = 1930  # as in spreadsheets
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, None)}

_YEAR, _SHORT_YEAR, _NAME = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<month>[a-z]{3,9})\.?"
_MONTH, _DAY, _GAP = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"[-/., ]+"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}(?:\.0)?",
        rf"{_YEAR}[-/.]{_MONTH}(?:[-/.]{_DAY})?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_MONTH}[-/.]{_YEAR}",
        rf"{_WEEKDAY}(?:{_DAY}{_GAP})?{_NAME}{_GAP}{_YEAR}",
        rf"{_WEEKDAY}{_DAY}{_GAP}{_NAME}{_GAP}{_SHORT_YEAR}",
        rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}{_GAP}{_SHORT_YEAR}",
    )
]
_YEAR_LAST = re.compile(rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<next>\d\d?)(?P=mark) ?{_SHORT_YEAR}", re.ASCII)
_SHORTENED = re.compile(r"(?:\d\d?[-/. ]+\w+|[a-z]+[-/. ]+\d\d?)[-/., ]+\d\d", re.ASCII | re.IGNORECASE)


class AmbiguousDateError(ValueError):
    """Both 3 April and 4 March are possible."""


def normalise_release_date(value: str | int | date, order: DateOrder | None = None) -> str:
    """The stored form of a date, a month or a year. Raises `ValueError` with the cause."""
    text = without_time(f"{value:04}" if isinstance(value, int) else str(value)).lower()
    if found := _YEAR_LAST.fullmatch(text):
        order = order or _evident_order(found) or ("dmy" if found["mark"] == "." else None)
        if order is None and int(found["first"]) != int(found["next"]):
            raise AmbiguousDateError(f"day and month cannot be told apart in {text!r}: write it as 1995-03-14")
        month, day = found.group("first", "next") if order == "mdy" else found.group("next", "first")
        return _spell(found["year"], month, day)
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            return _spell(**found.groupdict())
    raise ValueError("it is not a date such as 1995, 1995-03 or 1995-03-14")


def without_time(text: str) -> str:
    text = text.strip()
    return re.sub(TIME_OF_DAY, "", text) if len(text) <= _LONGEST_DATE else ""


def evident_order(texts: Iterable[str]) -> DateOrder | None:
    """The order shown by the first date, such as 14/03/1995, that can be read in one way only."""
    matches = (_YEAR_LAST.fullmatch(without_time(text)) for text in texts)
    return next(filter(None, (_evident_order(found) for found in matches if found)), None)


def has_short_year(text: str) -> bool:
    text = without_time(text)
    return _SHORTENED.fullmatch(text) is not None


def _evident_order(found: re.Match[str]) -> DateOrder | None:
    first, following = int(found["first"]), int(found["next"])
    if following <= 12 < first <= 31:
        return "dmy"
    return "mdy" if first <= 12 < following <= 31 else None


def _spell(year: str, month: str | None = None, day: str | None = None) -> str:
    if len(year) == 2:
        year = str(_FIRST_YEAR_OF_TWO_DIGITS + (int(year) - _FIRST_YEAR_OF_TWO_DIGITS) % 100)
    if int(year) == 0:
        raise ValueError("there is no year 0")
    if month is None:
        return year
    number = int(month) if month.isdigit() else _MONTHS.get(month, 0)
    if not 1 <= number <= 12:
        raise ValueError(f"there is no month {month}")
    if day is None:
        return f"{year}-{number:02}"
    if not 1 <= int(day) <= calendar.monthrange(int(year), number)[1]:
        raise ValueError(f"{year}-{number:02} has no day {day}")
    return f"{year}-{number:02}-{int(day):02}"

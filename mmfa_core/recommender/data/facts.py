"""What is known of an item besides its ratings."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from mmfa_core.errors import InputError

_ISO = re.compile(r"(\d{4})(?:[-/](\d{1,2})(?:[-/](\d{1,2})(?:[T ].*)?)?|\.0)?")
_ANY_YEAR = re.compile(r"(?<!\d)\d{4}(?!\d)")


class ItemFacts(NamedTuple):
    release_year: float | None = None  # with the fraction of the year
    genres: Sequence[str] = ()
    attributes: Mapping[str, Any] = MappingProxyType({})  # numbers, booleans, text, or lists of them
    title: str | None = None


def release_year(value: object) -> float | None:
    """A date, a year, or text for either, as a year with its fraction. A bare year stands for its middle."""
    if is_missing(value):
        return None
    if isinstance(value, datetime.date):
        return _year(value.year, value.month, value.day)
    text = str(value).strip()
    if found := _ISO.fullmatch(text):
        return _year(int(found[1]), int(found[2] or 7), int(found[3] or (15 if found[2] else 1)))
    if isinstance(value, int | float) and 0 < value < 10_000:
        return float(value)
    if len(years := _ANY_YEAR.findall(text)) == 1:
        return _year(int(years[0]), 7, 1)
    raise InputError(f"release_date {value!r} is neither a date nor a year")


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _year(year: int, month: int, day: int) -> float:
    return year + (min(month, 12) - 1 + (min(day, 31) - 1) / 31) / 12

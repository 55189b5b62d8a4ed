"""A file's columns of timestamps and release dates."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from mmfa.datasets.columns.cells import as_text, without_missing
from mmfa.files.reading import Fault, Parsed, Reading
from mmfa_core.times.columns import TimeReader
from mmfa_core.times.dates import AmbiguousDateError
from mmfa_core.times.epoch import as_seconds, from_seconds

_NO_DATE = ("nan", "nat", "unknown", "tba", "tbd", "0", "0000", "0000-00-00", "0000-00-00 00:00:00")
_NO_TIME = r"^0001-01-01[T ]00:00:00"
_YEAR = r"^\d{4}(?:\.0)?$"
_LEAST_EPOCH = 10**8  # above every date written as 19950314; as seconds, 1973


def parse_timestamps(column: pl.Series, reading: Reading) -> Parsed:
    with _time_reader(reading) as reader:
        times, unread = reader.timestamps(as_text(column) if column.dtype.is_nested() else column)
    return Parsed(times, [Fault(unread, "which is not a time such as 2024-03-02T10:00:00Z")])


def parse_moments(text: pl.Series, reading: Reading) -> pl.Series:
    with _time_reader(reading) as reader:
        return reader.moments(text)


def parse_release_dates(column: pl.Series, reading: Reading) -> Parsed:
    text = without_missing(as_text(column), also=_NO_DATE)
    text = text.set(text.str.contains(_NO_TIME).fill_null(False), None)
    numbers = text.set(text.str.contains(_YEAR).fill_null(False), None).cast(pl.Float64, strict=False).fill_nan(None)
    with _time_reader(reading) as reader:
        if text.drop_nulls().str.contains("^[0-9]{5}$").all() and not text.is_null().all():
            text = reader.spreadsheet_days(numbers).dt.to_string("%Y-%m-%d")
        elif (numbers.abs() >= _LEAST_EPOCH).any() and not text.drop_nulls().str.contains(r"^\d{14}$").all():
            text = _epoch_days(numbers, reading).fill_null(text)
        stored = reader.days(text)
    return Parsed(stored, [Fault(text.is_not_null() & stored.is_null(), "which is not a date such as 1995-03-14")])


def _epoch_days(numbers: pl.Series, reading: Reading) -> pl.Series:
    """One unit serves the whole column, since dates near 1970 are small numbers in any unit."""
    largest = numbers.abs().top_k(1).item()
    reading.assume(f"{numbers.name!r} has large numbers, which are read as times since 1970")
    return from_seconds(numbers * (as_seconds(largest) / largest)).dt.to_string("%Y-%m-%d")


@contextmanager
def _time_reader(reading: Reading) -> Iterator[TimeReader]:
    try:
        yield reading.times
    except AmbiguousDateError as error:
        raise reading.error(f"{error}. Pass --date-order dmy or --date-order mdy") from None

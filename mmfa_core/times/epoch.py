"""What a number means as a time: seconds since 1970, or a finer unit if it is too large to be seconds."""

from __future__ import annotations

import polars as pl

EARLIEST, LATEST = -62_135_596_800, 253_402_300_799  # the years 1 to 9999
NO_TIME = EARLIEST  # Go and .NET write the first moment of the year 1 where there is no time
_LATEST_IN_SECONDS = 10**11  # the year 5138; as milliseconds, 1973
_FINER_UNITS = ("milliseconds", "microseconds", "nanoseconds")


def as_seconds(number: float) -> float:
    for _ in _FINER_UNITS:
        if abs(number) >= _LATEST_IN_SECONDS:
            number /= 1000
    return number


def all_as_seconds(numbers: pl.Series) -> pl.Series:
    """`as_seconds` for a column."""
    for _ in _FINER_UNITS:
        finer = numbers.abs() >= _LATEST_IN_SECONDS
        if finer.any():
            numbers = (numbers / 1000).zip_with(finer.fill_null(False), numbers)
    return numbers


def from_seconds(seconds: pl.Series) -> pl.Series:
    """As times, to the nearest microsecond. Those far beyond the years 1 to 9999 stay beyond them."""
    microseconds = (seconds.clip(2 * EARLIEST, 2 * LATEST) * 1e6).round()
    return microseconds.cast(pl.Int64, strict=False).cast(pl.Datetime("us"))


def to_seconds(times: pl.Series) -> pl.Series:
    # In NumPy, whose division gives the nearest float; Polars multiplies by the inverse.
    return pl.Series(times.name, times.dt.epoch("us").to_numpy() / 1e6, nan_to_null=True)

"""Columns of timestamps. Days are few, so each distinct one is read in Python and the rest in Polars."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from mmfa_core.times import dates
from mmfa_core.times.epoch import LATEST, NO_TIME, all_as_seconds, from_seconds

_ISO_FORMATS = (
    *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S UTC"),
    *("%Y-%m-%dT%H:%M:%S%.fZ", "%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f"),
)
STRAY_SECONDS, _EARLIEST_REAL_SECONDS = 10**7, 10**8  # April 1970 and March 1973
_YEARS = 1900, 2099
SPREADSHEET_DAYS = 20_000, 80_000  # 1954 to 2119
_SPREADSHEET_DAYS_AT_EPOCH = 25_569
_COMPACT = r"^(?:19|20)\d\d(?:(?:0\d|1[012])[0-3]\d(?:[0-2]\d[0-5]\d[0-5]\d)?)?$"  # 2024, 20240302, 20240302100000
_MISSING = r"(?i)^\s*(?:|na[nt]?|#?n/a|null|none|nil|\\n|-|\?|0000-00-00(?: 00:00:00)?)\s*$"


class Timestamps(NamedTuple):
    times: pl.Series  # Datetime("us"), in UTC; null where there is no time
    unread: pl.Series  # Boolean: the cell holds something that is no time


@dataclass
class TimeReader:
    """Reads the times of one table. Raises `AmbiguousDateError` if day and month cannot be told apart."""

    date_order: dates.DateOrder | None = None  # given, or settled by the first date that shows it
    assume: Callable[[str], None] = lambda note: None  # told of each assumption
    keeps_strays: bool = False  # a small number among real times is a time in 1970, as an export means it

    def timestamps(self, column: pl.Series) -> Timestamps:
        """From times, text or numbers. A time without a zone is taken to be UTC."""
        if column.dtype in (pl.Date, pl.Datetime):
            given, times = column, column.dt.epoch("us").cast(pl.Datetime("us"))
        elif column.dtype == pl.String and (moments := _all_in_iso(column)) is not None:
            given, times = column, moments
        else:
            given = column.fill_nan(None) if column.dtype.is_float() else column
            given = given if given.dtype.is_integer() or given.dtype.is_float() else given.cast(pl.String, strict=False)
            numbers = given.cast(pl.Float64, strict=False).fill_nan(None)
            if numbers.null_count() > given.null_count():
                given = given.set(given.str.contains(_MISSING).fill_null(False), None)
                numbers = (
                    without_grouping(given).str.replace(r"^(\d{5,}),(\d+)$", "${1}.${2}").cast(pl.Float64, strict=False)
                )
            if (is_stray := self._strays(given, numbers)) is not None:
                given, numbers = given.set(is_stray, None), numbers.set(is_stray, None)
            times = self._from_numbers(numbers)
            if times.null_count() > given.null_count():
                times = times.fill_null(self.moments(_as_text(given.set(times.is_not_null(), None))))
        seconds = times.dt.epoch("s")
        no_time = ((seconds - NO_TIME).abs() < 86_400).fill_null(False)  # in any time zone
        unread = given.is_not_null() & ~no_time & ~seconds.is_between(NO_TIME, LATEST).fill_null(False)
        return Timestamps(times.set(no_time | unread, None).alias(column.name), unread)

    def moments(self, text: pl.Series) -> pl.Series:
        """Times from dates with or without a time of day, and null from anything else."""
        if (moments := _all_in_iso(text)) is not None:
            return moments
        text = text.str.strip_chars().str.replace(r"^(\d{8})T?(\d\d)(\d\d)(\d\d)(Z?)$", "${1} ${2}:${3}:${4}")
        day = self.days(text.str.replace(dates.TIME_OF_DAY, ""))
        midnight = (day + "-01-01").str.head(10).str.to_date("%Y-%m-%d").dt.epoch("s") * 10**6
        return (midnight + _microseconds_since_midnight(text)).cast(pl.Datetime("us"))

    def days(self, text: pl.Series) -> pl.Series:
        """Each date as `1995`, `1995-03` or `1995-03-14`, and null for anything else."""
        distinct = text.drop_nulls().unique(maintain_order=True).to_list()
        self.date_order = self.date_order or dates.evident_order(distinct)
        stored: list[str | None] = []
        for spelling in distinct:
            try:
                stored.append(dates.normalise_release_date(spelling, self.date_order))
            except dates.AmbiguousDateError:
                cause = f"in column {text.name!r}, day and month cannot be told apart in {spelling!r}"
                raise dates.AmbiguousDateError(cause) from None
            except ValueError:
                stored.append(None)
        if any(found and dates.has_short_year(spelling) for spelling, found in zip(distinct, stored, strict=True)):
            self.assume(f"{text.name!r} has years of two digits, which are read as 1930 to 2029")
        old, new = pl.Series(distinct, dtype=pl.String), pl.Series(stored, dtype=pl.String)
        return text.replace_strict(old, new, default=None, return_dtype=pl.String)

    def spreadsheet_days(self, days: pl.Series) -> pl.Series:
        self.assume(f"{days.name!r} has five-digit numbers, which are read as a spreadsheet's days since 1900")
        return from_seconds(((days - _SPREADSHEET_DAYS_AT_EPOCH) * 86_400).round())

    def _strays(self, given: pl.Series, numbers: pl.Series) -> pl.Series | None:
        """The small numbers among real times, such as a 0 for "unknown" or a cell that slipped, if there are any."""
        is_small = numbers.is_between(0, STRAY_SECONDS, closed="left").fill_null(False)
        if self.keeps_strays or not is_small.any():
            return None
        is_spelled_out = given.is_not_null() & numbers.is_null()
        is_date = numbers.is_between(*SPREADSHEET_DAYS) | numbers.is_between(*_YEARS)
        is_stray = is_small & ~(is_date.fill_null(False) & is_spelled_out.any())
        real_times = is_spelled_out | (numbers >= _EARLIEST_REAL_SECONDS)
        if not is_stray.any() or real_times.sum() < is_stray.sum():
            return None
        self.assume(f"{given.name!r} has small numbers among its times; their rows have no time, and not one in 1970")
        return is_stray

    def _from_numbers(self, numbers: pl.Series) -> pl.Series:
        """Null where the numbers spell dates, which are left to `moments`."""
        known = numbers.drop_nulls()
        if len(known) and all(_as_text(part).str.contains(_COMPACT).all() for part in (known.head(1), known)):
            self.assume(f"{numbers.name!r} has numbers that spell dates, as 20240302 does, so they are not seconds")
            return from_seconds(numbers.clear(len(numbers)))
        if len(known) and known.is_between(*SPREADSHEET_DAYS).all():
            return self.spreadsheet_days(numbers)
        return from_seconds(all_as_seconds(numbers))


def _all_in_iso(text: pl.Series) -> pl.Series | None:
    """The times, if all are in one of the commonest forms, which Polars reads at once."""
    if not text.head(100).drop_nulls().str.contains(r"^\d{4}-").all():
        return None
    for iso in _ISO_FORMATS:
        if text.drop_nulls().head(1).str.to_datetime(iso, strict=False).null_count() == 0:
            moments = text.str.to_datetime(iso, time_unit="us", strict=False, cache=False)
            if moments.null_count() == text.null_count():
                return moments.dt.epoch("us").cast(pl.Datetime("us"))
    return None


def without_grouping(text: pl.Series) -> pl.Series:
    """A spreadsheet may write seconds since 1970 as `1,709,283,600`, which can be no date."""
    is_grouped = text.str.contains(r"^\d{1,3}(?:[,.'\s]\d{3}){3,}$").fill_null(False)
    return text.str.replace_all(r"\D", "").zip_with(is_grouped, text) if is_grouped.any() else text


def _as_text(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).str.strip_suffix(".0")


def _microseconds_since_midnight(text: pl.Series) -> pl.Series:
    """In UTC; 0 where there is no time of day, and null where it is impossible."""
    hour, minute, second, zone_hour, zone_minute = (
        pl.col(part).cast(pl.Int64).fill_null(0) for part in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    half = pl.col("half").str.to_lowercase()
    real = (hour <= pl.when(half.is_null()).then(24).otherwise(12)) & (minute < 60) & (second <= 60) & (zone_hour < 24)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm").cast(pl.Int64))
    zone = (zone_hour * 60 + zone_minute) * pl.when(pl.col("sign") == "-").then(-60).otherwise(60)
    fraction = (pl.col("fraction") + "00000").str.head(6).cast(pl.Int64).fill_null(0)
    clock = text.str.extract_groups(dates.TIME_OF_DAY).struct.unnest()
    return clock.select(pl.when(real).then((hour * 3600 + minute * 60 + second - zone) * 10**6 + fraction)).to_series()

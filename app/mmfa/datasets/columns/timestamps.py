"""Columns of dates and timestamps. Days are few, so each distinct one is read in Python and the rest in Polars."""

from __future__ import annotations

import polars as pl

from mmfa.datasets.columns.cells import as_text, without_missing
from mmfa.domain import dates
from mmfa.domain.timestamps import EARLIEST, LATEST, all_as_seconds
from mmfa.files.reading import Fault, Parsed, Reading, shown

_ISO_FORMATS = "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S"
_SPREADSHEET_DAYS = 20_000, 80_000  # 1954 to 2119
_SPREADSHEET_DAYS_AT_EPOCH = 25_569
_COMPACT = r"^(?:19|20)\d\d(?:(?:0\d|1[012])[0-3]\d(?:[0-2]\d[0-5]\d[0-5]\d)?)?$"  # 2024, 20240302, 20240302100000
_NO_DATE = ("nan", "nat", "unknown", "tba", "tbd", "0", "0000", "0000-00-00", "0000-00-00 00:00:00")


def parse_release_dates(column: pl.Series, reading: Reading) -> Parsed:
    text = without_missing(as_text(column), also=_NO_DATE)
    if text.drop_nulls().str.contains("^[0-9]{5}$").all() and not text.is_null().all():
        text = pl.from_epoch(_from_spreadsheet_days(text.cast(pl.Float64, strict=False), reading), "s").cast(pl.String)
    stored = _stored_dates(text, reading)
    return Parsed(stored, [Fault(text.is_not_null() & stored.is_null(), "which is not a date such as 1995-03-14")])


def parse_timestamps(column: pl.Series, reading: Reading) -> Parsed:
    """Whole seconds since 1970. A time without a zone is taken to be UTC."""
    if column.dtype in (pl.Date, pl.Datetime):
        given, seconds = column, column.dt.epoch("s")
    else:
        given = column if column.dtype.is_integer() else as_text(column)
        numbers = given.cast(pl.Float64, strict=False).fill_nan(None)
        if numbers.null_count() > given.null_count():
            given = without_missing(given, also=("nan", "nat"))
        seconds = _from_numbers(numbers, given, reading)
        if seconds.null_count() > given.null_count():
            seconds = seconds.fill_null(parse_moments(given.set(seconds.is_not_null(), None).cast(pl.String), reading))
    unread = given.is_not_null() & ~seconds.is_between(EARLIEST, LATEST).fill_null(False)
    return Parsed(seconds.alias(column.name), [Fault(unread, "which is not a time such as 2024-03-02T10:00:00Z")])


def parse_moments(text: pl.Series, reading: Reading) -> pl.Series:
    """Seconds since 1970 from dates with or without a time of day, and null from anything else."""
    if text.head(100).drop_nulls().str.contains(r"^\d{4}-").all():
        for iso in _ISO_FORMATS:
            if text.drop_nulls().head(1).str.to_datetime(iso, strict=False).null_count() == 0:
                moments = text.str.to_datetime(iso, strict=False, cache=False)
                if moments.null_count() == text.null_count():
                    return moments.dt.epoch("s")
    text = text.str.strip_chars().str.replace(r"^(\d{8})T?(\d\d)(\d\d)(\d\d)(Z?)$", "${1} ${2}:${3}:${4}")
    day = _stored_dates(text.str.replace(dates.TIME_OF_DAY, ""), reading)
    midnight = (day + "-01-01").str.head(10).str.to_date("%Y-%m-%d").dt.epoch("s")
    clock = text.str.extract_groups(dates.TIME_OF_DAY).struct.unnest()
    hour, minute, second, zone_hour, zone_minute = (
        pl.col(part).cast(pl.Int64).fill_null(0) for part in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    half = pl.col("half").str.to_lowercase()
    real = (hour <= pl.when(half.is_null()).then(24).otherwise(12)) & (minute < 60) & (second <= 60) & (zone_hour < 24)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm").cast(pl.Int64))
    zone = (zone_hour * 60 + zone_minute) * pl.when(pl.col("sign") == "-").then(-60).otherwise(60)
    return midnight + clock.select(pl.when(real).then(hour * 3600 + minute * 60 + second - zone)).to_series()


def _from_numbers(numbers: pl.Series, given: pl.Series, reading: Reading) -> pl.Series:
    """Null where the numbers spell dates, which are left to `parse_moments`."""
    known = numbers.drop_nulls()
    if len(known) and all(as_text(part).str.contains(_COMPACT).all() for part in (known.head(1), known)):
        reading.assume(f"{given.name!r} has numbers that spell dates, as 20240302 does, so they are not seconds")
        return numbers.clear(len(numbers)).cast(pl.Int64)
    if len(known) and known.is_between(*_SPREADSHEET_DAYS).all():
        return _from_spreadsheet_days(numbers, reading)
    return all_as_seconds(numbers).floor().cast(pl.Int64, strict=False)


def _from_spreadsheet_days(days: pl.Series, reading: Reading) -> pl.Series:
    reading.assume(f"{days.name!r} has five-digit numbers, which are read as a spreadsheet's days since 1900")
    return ((days - _SPREADSHEET_DAYS_AT_EPOCH) * 86_400).round().cast(pl.Int64)


def _stored_dates(text: pl.Series, reading: Reading) -> pl.Series:
    distinct = text.drop_nulls().unique(maintain_order=True).to_list()
    reading.date_order = reading.date_order or dates.evident_order(distinct)
    stored: list[str | None] = []
    for spelling in distinct:
        try:
            stored.append(dates.normalise_release_date(spelling, reading.date_order))
        except dates.AmbiguousDateError:
            raise reading.error(
                f"in column {text.name!r}, day and month cannot be told apart in {shown(spelling)}. "
                "Pass --date-order dmy or --date-order mdy"
            ) from None
        except ValueError:
            stored.append(None)
    if any(found and dates.has_short_year(spelling) for spelling, found in zip(distinct, stored, strict=True)):
        reading.assume(f"{text.name!r} has years of two digits, which are read as 1930 to 2029")
    old, new = pl.Series(distinct, dtype=pl.String), pl.Series(stored, dtype=pl.String)
    return text.replace_strict(old, new, default=None, return_dtype=pl.String)

"""Durations as a clock shows them, such as a play of `3:25` or `25:30:00`."""

from __future__ import annotations

import polars as pl

_CLOCK = r"^(?:(\d{1,9}):)?(\d{1,9}):([0-5]\d(?:\.\d+)?)$"


def with_durations_as_seconds(column: pl.Series) -> pl.Series:
    """Two parts are minutes and seconds. A cell that is no duration stays as it is."""
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    if column.dtype != pl.String or not column.str.contains(":", literal=True).any():
        return column
    hours, minutes, seconds = column.str.extract_groups(_CLOCK).struct.unnest().cast(pl.Float64)
    total = (hours.fill_null(0) * 3600 + minutes * 60 + seconds).cast(pl.String).str.strip_suffix(".0")
    return total.fill_null(column).alias(column.name)

"""Reading a column's cells as numbers, vectors or labels, with errors that name the row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from mmfa_core.arrays import Floats, Mask
from mmfa_core.errors import InputError
from mmfa_core.frames import as_text


@dataclass(frozen=True)
class Cells:
    series: pl.Series
    family: str
    first_row: int = 0  # in the whole table, from 0

    def refuse(self, wrong: Mask, needs: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            value = self.series.slice(row, 1).to_list()[0]
            raise InputError(
                f"column {self.series.name!r}, row {self.first_row + row}: {repr(value)[:80]} is not {needs}, "
                f"which the family {self.family} needs"
            )

    def numbers(self) -> Floats:
        """NaN where missing. Dates and times are in seconds."""
        series = self.series
        if series.dtype.is_temporal():
            series = series.cast(pl.Datetime("us")) if series.dtype == pl.Date else series
            unit = {"ms": 1e3, "us": 1e6}.get(getattr(series.dtype, "time_unit", "ns"), 1e9)
            series = series.to_physical() / unit
        elif not (series.dtype.is_numeric() or series.dtype == pl.Boolean):
            series = self.labels()
        numbers = series.cast(pl.Float64, strict=False)
        self.refuse((numbers.is_null() & series.is_not_null()).to_numpy(), "a number")
        values = numbers.to_numpy()
        self.refuse(np.abs(values) > 1e150, "a finite number")
        return values

    def vectors(self, length: int | None = None) -> Floats:
        """(rows, length), NaN where missing. Without `length`, that of the first."""
        series, present = self.series, self.series.is_not_null().to_numpy()
        if not present.any():
            return np.full((len(series), length or 0), np.nan)
        series = series.arr.to_list() if series.dtype == pl.Array else series
        self.refuse(present & (series.dtype != pl.List), "a list of numbers")
        lengths = series.list.len().fill_null(0).to_numpy()
        length = length or max(int(lengths[present.argmax()]), 2)
        self.refuse(present & (lengths != length), f"a list of {length} numbers")
        vectors = np.full((len(series), length), np.nan)
        vectors[present] = series.drop_nulls().explode().cast(pl.Float64, strict=False).to_numpy().reshape(-1, length)
        self.refuse(present & ~np.isfinite(vectors).all(axis=1), "a list of finite numbers")
        return vectors

    def labels(self) -> pl.Series:
        return as_text(self.series)

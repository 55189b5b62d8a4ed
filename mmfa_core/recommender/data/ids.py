"""Between the caller's ids and row numbers."""

from __future__ import annotations

import numpy as np
import polars as pl

from mmfa_core.arrays import Integers
from mmfa_core.frames import ids_as_text


def number_ids(column: pl.Series, what: str, more: pl.Series | None = None) -> tuple[pl.Series, Integers]:
    """The sorted texts of the distinct ids in `column` and `more`, and the place among them of each row's id."""
    distinct, codes = _factorize(column, what)
    ids = (distinct if more is None else pl.concat([distinct, more])).unique().sort()
    return ids, ids.search_sorted(distinct).to_numpy().astype(np.int32)[codes]


def _factorize(column: pl.Series, what: str) -> tuple[pl.Series, Integers]:
    """The distinct ids as text, in any order, and each row's place among them. Only those are turned into text."""
    if column.dtype.is_integer() and not column.has_nulls() and len(column):
        numbers = column.to_numpy()
        lowest, highest = numbers.min(), numbers.max()
        if int(highest) - int(lowest) < min(4 * len(numbers), np.iinfo(numbers.dtype).max):
            offsets, is_used = numbers - lowest, np.zeros(highest - lowest + 1, bool)
            is_used[offsets] = True
            distinct = pl.Series(np.flatnonzero(is_used).astype(numbers.dtype) + lowest).cast(pl.String)
            return distinct, (np.cumsum(is_used, dtype=np.int32) - 1)[offsets]
    texts = ids_as_text(column, what).alias("id").to_frame().lazy()
    distinct = texts.unique().collect(engine="streaming").to_series()
    codes = texts.select(pl.col("id").cast(pl.Enum(distinct)).to_physical()).collect(engine="streaming")
    return distinct, codes.to_series().to_numpy()

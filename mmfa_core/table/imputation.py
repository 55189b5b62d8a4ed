"""Filling a frame's missing cells."""

from __future__ import annotations

import numpy as np
import polars as pl

from mmfa_core.arrays import Mask
from mmfa_core.column_names import IGNORE
from mmfa_core.table.cells import Cells
from mmfa_core.table.model import TableModel

_UNITS_A_SECOND = 1_000_000


def impute(model: TableModel, frame: pl.DataFrame) -> tuple[dict[str, pl.Series], pl.DataFrame]:
    """The columns that had gaps, filled; and each modelled cell's uncertainty, which is 0 where it was given."""
    names = [name for name, family in model.layout.families.items() if family != IGNORE]
    model.layout.encode(frame.clear(), np.float64)  # names a missing column
    given = {name: frame[name].fill_nan(None) if frame[name].dtype.is_float() else frame[name] for name in names}
    gaps = {name: column.is_null().to_numpy() for name, column in given.items() if column.has_nulls()}
    rows = np.flatnonzero(np.any(list(gaps.values()), axis=0)) if gaps else np.zeros(0, int)
    filled, uncertainty = {}, {name: np.zeros(frame.height) for name in names}
    if gaps:
        for name, (predictions, uncertainties) in model.predictions(frame, list(gaps), rows).items():
            among = gaps[name][rows]
            uncertainty[name][rows[among]] = uncertainties[among]
            filled[name] = _filled(given[name], gaps[name], predictions.filter(among), model.layout.families[name])
    return filled, pl.DataFrame(uncertainty)


def _filled(column: pl.Series, gaps: Mask, predictions: pl.Series, family: str) -> pl.Series:
    """In the column's own type, where that can hold the predictions; a mean of whole numbers cannot."""
    dtype = column.dtype
    if dtype == pl.Boolean and predictions.dtype == pl.String:
        predictions = predictions == "true"
    elif dtype.is_temporal() and predictions.dtype.is_float():
        kind = (
            pl.Duration("us")
            if dtype in (pl.Duration, pl.Time)
            else pl.Datetime("us", getattr(dtype, "time_zone", None))
        )
        ticks = (predictions * _UNITS_A_SECOND).cast(pl.Int64)
        predictions = (ticks * 1000).cast(dtype) if dtype == pl.Time else ticks.cast(kind).cast(dtype)
    elif family in ("categorical", "bernoulli") and dtype not in (pl.Null, pl.Object):
        converted = predictions.cast(dtype, strict=False)
        predictions = predictions if converted.has_nulls() else converted
    if dtype != predictions.dtype:
        column = (Cells(column, family).labels() if dtype == pl.Object else column).cast(predictions.dtype)
    order = np.concatenate([np.flatnonzero(~gaps), np.flatnonzero(gaps)])
    return pl.concat([column.drop_nulls(), predictions]).gather(np.argsort(order)).alias(column.name)

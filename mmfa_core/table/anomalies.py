"""The paper's rule: a row is anomalous if it is less likely than all but a small share of the validation rows."""

from __future__ import annotations

import numpy as np
import polars as pl

from mmfa_core.arrays import Floats
from mmfa_core.table.model import TableModel

_REFERENCE_ROWS = 2_000
_MOST_NAMED = 3


def find_anomalies(model: TableModel, frame: pl.DataFrame, validation: pl.DataFrame, quantile: float) -> pl.DataFrame:
    """The anomalous rows, the least likely first: `row` (from 0), `score`, and the `columns` most to blame."""
    scores = model.log_likelihoods(frame)
    usual = scores if validation is frame else model.log_likelihoods(validation)
    rows = np.flatnonzero(scores < np.quantile(usual, quantile))
    rows = rows[np.argsort(scores[rows], kind="stable")]
    names = np.array([column.name for _, _, column in model.layout.places()])

    step = len(usual) // _REFERENCE_ROWS + 1
    typical = np.median(_surprisals(model, validation.gather_every(step), usual[::step], names), axis=0)
    columns = []
    for excess in _surprisals(model, frame[rows], scores[rows], names) - typical:
        order = np.argsort(-excess)[:_MOST_NAMED]
        columns.append(names[order[excess[order] >= min(excess.max() / 2, excess.max())]].tolist())
    return pl.DataFrame({"row": rows, "score": scores[rows], "columns": pl.Series(columns, dtype=pl.List(pl.String))})


def _surprisals(model: TableModel, frame: pl.DataFrame, scores: Floats, names: Floats) -> Floats:
    """(rows, columns): -log p(cell | the rest of its row)."""
    without = (frame.with_columns(frame[name].clear(frame.height)) for name in names.tolist())
    return np.column_stack([model.log_likelihoods(rest) - scores for rest in without])

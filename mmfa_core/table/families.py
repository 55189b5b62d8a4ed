"""The families by name, and which one a column gets unless told."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from mmfa_core.arrays import Floats
from mmfa_core.column_names import FEWEST_TO_JUDGE, IGNORE, is_nearly_all_distinct, looks_like_id_name
from mmfa_core.engine.constants import (
    INFLATED_MEDIAN,
    INFLATED_ZERO_SHARE,
    LARGEST_POISSON_COUNT,
    LEAST_GAIN_OF_ASINH,
    LEAST_POISSON_DISPERSION,
    MOST_LEVELS,
    ROWS_FOR_DISPERSION,
    ROWS_FOR_LEVELS,
)
from mmfa_core.errors import InputError
from mmfa_core.table import columns
from mmfa_core.table.cells import Cells

FAMILIES: dict[str, type[columns.Column]] = {
    "gaussian": columns.NumberColumn,
    "skewed": columns.NumberColumn,
    "student": columns.NumberColumn,
    "bernoulli": columns.TrialsColumn,
    "binomial": columns.TrialsColumn,
    "categorical": columns.LabelColumn,
    "levels": columns.LevelColumn,
    "multinomial": columns.CountsColumn,
    "poisson": columns.AmountColumn,
    "exponential": columns.AmountColumn,
    "von_mises_fisher": columns.DirectionColumn,
}


def fit_column(series: pl.Series, family: str | None, is_paper: bool) -> columns.Column | None:
    """The column's encoding under this family, or under the inferred one. None for a column that is left out."""
    if (
        family is not None
        and family not in (*FAMILIES, IGNORE)
        and not re.fullmatch(r"binomial\([1-9]\d{0,8}\)", family)
    ):
        names = ", ".join([*FAMILIES, "binomial(TRIALS)", IGNORE])
        raise InputError(f"column {series.name!r}: the family must be one of {names}, not {family!r}")
    series = series.fill_nan(None) if series.dtype.is_float() else series
    if family == IGNORE or series.null_count() == len(series):
        return None
    family = family or _infer(series, is_paper)
    return None if family == IGNORE else FAMILIES[family.partition("(")[0]].fit(Cells(series, family))


def _infer(series: pl.Series, is_paper: bool) -> str:
    if series.dtype == pl.Boolean:
        return "bernoulli"
    if series.dtype.is_nested():
        return _infer_vectors(series)
    if series.dtype.is_temporal():
        return "gaussian"
    if series.dtype.is_numeric():
        return _infer_numbers(series, is_paper)
    labels = Cells(series, "categorical").labels().drop_nulls()
    is_id = len(labels) >= FEWEST_TO_JUDGE and is_nearly_all_distinct(labels.n_unique(), len(labels))
    return IGNORE if is_id else "categorical"


def _infer_numbers(series: pl.Series, is_paper: bool) -> str:
    values = columns.present(Cells(series, "gaussian").numbers())
    distinct = pl.Series(values).unique().to_numpy()
    is_whole = not (distinct % 1).any()
    if set(distinct[:3]) == {0, 1}:
        return "bernoulli"
    if is_whole and looks_like_id_name(series.name):
        return IGNORE if is_nearly_all_distinct(len(distinct), len(values)) else "categorical"
    if is_paper or len(distinct) == 1:
        return "gaussian"
    has_levels = is_whole and len(distinct) <= MOST_LEVELS and len(values) >= ROWS_FOR_LEVELS
    has_gaps = has_levels and distinct.max() >= 2 * len(distinct)  # as in 0, 5, 20, 50
    if is_whole and not has_gaps and _could_be_counts(values):
        return "poisson"
    if has_levels:
        return "levels"
    return (
        "skewed"
        if columns.best_asinh_scale(values[:: len(values) // 100_000 + 1])[1] > LEAST_GAIN_OF_ASINH
        else "gaussian"
    )


def _could_be_counts(values: Floats) -> bool:
    """Whether a Poisson would do: the values include 0, and are neither underdispersed nor zero-inflated."""
    if values.min() != 0 or values.max() > LARGEST_POISSON_COUNT:
        return False
    if len(values) < ROWS_FOR_DISPERSION:
        return True
    is_zero_inflated = np.mean(values == 0) > INFLATED_ZERO_SHARE and np.median(values[values > 0]) > INFLATED_MEDIAN
    return bool(values.var() >= LEAST_POISSON_DISPERSION * values.mean() and not is_zero_inflated)


def _infer_vectors(series: pl.Series) -> str:
    try:
        vectors = Cells(series.drop_nulls(), "multinomial").vectors()
    except (InputError, pl.exceptions.PolarsError):
        return IGNORE
    if (vectors >= 0).all() and not (vectors % 1).any():
        return "multinomial"
    return "von_mises_fisher" if np.allclose(np.linalg.norm(vectors, axis=1), 1, atol=0.01) else IGNORE

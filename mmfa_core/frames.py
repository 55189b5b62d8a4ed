"""Taking pandas and Polars frames alike. Inside, everything is Polars."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import narwhals.dependencies as libraries
import numpy as np
import polars as pl

from mmfa_core.arrays import Array
from mmfa_core.errors import InputError


def is_pandas(frame: Any) -> bool:
    return libraries.is_pandas_dataframe(frame)


def is_frame(frame: Any) -> bool:
    return isinstance(frame, pl.DataFrame | pl.LazyFrame) or is_pandas(frame)


def as_polars(frame: Any, what: str) -> pl.DataFrame:
    if isinstance(frame, pl.LazyFrame):
        return frame.collect()
    if isinstance(frame, pl.DataFrame):
        return frame
    if not libraries.is_pandas_dataframe(frame):
        raise InputError(f"{what} must be a pandas or Polars frame, not {type(frame).__name__}")
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"{what} has two columns called {next(n for n in names if names.count(n) > 1)!r}")
    return pl.DataFrame([as_series(frame.iloc[:, place]).alias(name) for place, name in enumerate(names)])


def as_table(table: Any) -> pl.DataFrame:
    """A frame; or anything like a two-dimensional array, whose columns are called x0, x1 and so on."""
    if hasattr(table, "tocsr"):
        raise InputError("a sparse table is not supported, since a zero is a value here: pass table.toarray()")
    if is_frame(table) or not (isinstance(table, list) or hasattr(table, "__array__")):
        return as_polars(table, "the table")
    array = np.array(table, object) if isinstance(table, list) else np.asarray(table)
    if array.ndim != 2:
        raise InputError(f"a table has rows and columns, but this has the shape {array.shape}. Reshape your data")
    if array.dtype.kind == "c":
        raise InputError("Complex data not supported: give the real and the imaginary parts a column each")
    return pl.DataFrame([as_series(column).alias(f"x{place}") for place, column in enumerate(array.T)])


def as_series(values: Any) -> pl.Series:
    """From a series, an array or a list, with None for what is missing. Mixed values stay Python objects."""
    if is_frame(values):
        raise InputError("a frame was given in place of one of its columns")
    if libraries.is_pandas_series(values) or libraries.is_pandas_index(values):
        values = _from_pandas(values)
    if isinstance(values, pl.Series):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        if values.dtype.kind in "mM":
            values = values.astype(f"{values.dtype.kind}8[us]")
        return pl.Series(values, nan_to_null=True)
    values = list(values)
    if all(issubclass(kind, str) for kind in set(map(type, values))):
        return pl.Series(values, dtype=pl.String)
    values = [plain(value) for value in values]
    kinds = set(map(type, values)) - {type(None)}
    try:
        return pl.Series(values, dtype=pl.Float64 if kinds == {int, float} else pl.Object if len(kinds) > 1 else None)
    except (TypeError, OverflowError, RuntimeError, pl.exceptions.PolarsError):
        return pl.Series(values, dtype=pl.Object)


def _from_pandas(values: Any) -> pl.Series | Array:
    """Through PyArrow where that is installed and faster; else as an array, with None for what is missing."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        return np.asarray(values.to_numpy())
    if (arrow := libraries.get_pyarrow()) is not None:
        if values.dtype != object:
            return pl.Series(pl.from_pandas(values))
        if len(values) and isinstance(values.array[0], str):
            with suppress(arrow.ArrowException, UnicodeError):
                if (texts := arrow.array(values, from_pandas=True)).type == arrow.string():
                    return pl.Series(texts)
    return np.asarray(values.to_numpy(object, na_value=None))


def plain(value: Any) -> Any:
    """NumPy's scalars and arrays, tuples and sets as Python's own values and lists, and NaN as None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(part) for part in value]
    return None if isinstance(value, float) and value != value else value


def as_text(values: pl.Series) -> pl.Series:
    """Cells of any type as text, in which 3 and 3.0 are the same."""
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Duration, pl.Binary):
        return pl.Series([cell if cell is None else str(cell) for cell in values.to_list()], dtype=pl.String)
    if values.dtype.is_float():
        return values.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return values.cast(pl.String)


def ids_as_text(values: pl.Series, what: str) -> pl.Series:
    """An integer stands for its decimal text. So does a whole float, which is what pandas makes of integers."""
    if values.dtype == pl.Object:
        texts = [str(int(v)) if isinstance(v, float) and v.is_integer() else v if v is None else str(v) for v in values]
        values = pl.Series(texts, dtype=pl.String)
    elif values.dtype.is_float():
        values = values.fill_nan(None)
        if len(wrong := values.filter((values % 1 != 0) | (values.abs() > 2**53))):
            raise InputError(f"{what} holds {wrong[0]}: an id is text or an integer")
        values = values.cast(pl.Int64)
    elif values.dtype.is_nested():
        raise InputError(f"{what} holds lists: an id is text or an integer")
    if values.has_nulls():
        raise InputError(f"{what} is missing in row {values.is_null().arg_max()}")
    return values.cast(pl.String)


def like(original: Any, result: pl.DataFrame, *, same_rows: bool = True) -> Any:
    """`result` as the kind of table that `original` is, with its index if it has one."""
    if libraries.is_pandas_dataframe(original):
        return to_pandas(result, original.index if same_rows else None)
    return result.to_numpy() if not is_frame(original) and same_rows else result


def to_pandas(frame: pl.DataFrame, index: Any = None) -> Any:
    """Where pandas is not installed, as when a saved model has moved, the frame stays as it is."""
    try:
        import pandas
    except ImportError:
        return frame
    return pandas.DataFrame({column.name: _for_pandas(column) for column in frame}, index=index)


def with_columns(original: Any, columns: dict[str, pl.Series]) -> Any:
    """A copy of the table with these columns replaced, and the others untouched."""
    if not libraries.is_pandas_dataframe(original):
        return like(original, as_table(original).with_columns(columns.values()))
    result = original.copy()
    for label in original.columns:
        if (column := columns.get(str(label))) is not None:
            result[label], dtype = _for_pandas(column), original[label].dtype
            if dtype.name == "category":
                unseen = [value for value in result[label].unique() if value not in dtype.categories]
                result[label] = original[label].cat.add_categories(unseen).fillna(result[label])
    return result


def _for_pandas(column: pl.Series) -> Any:
    """It needs no PyArrow, which pandas does not require, but text is far faster with it."""
    if column.dtype == pl.String and libraries.get_pyarrow() is not None:
        return column.to_arrow().to_pandas().array
    return column.to_numpy() if column.dtype.is_numeric() or column.dtype == pl.Boolean else column.to_list()

"""CSV in which text stays text.

A spreadsheet runs a cell that starts with `=`, `+`, `-` or `@`, and readers trim spaces. An apostrophe guards both:
before such a first character, and after a last space. Text that already looks guarded gets one more, so that
`unguarded` undoes it exactly.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import polars as pl

from mmfa_core.archive import written_whole

_RISKY_START = r"'*[=+\-@\s]"
_RISKY_END = r"\s'*"


def guarded(text: pl.Expr) -> pl.Expr:
    return text.str.replace(f"({_RISKY_END})$", "${1}'").str.replace(f"^({_RISKY_START})", "'${1}")


def unguarded(text: pl.Expr) -> pl.Expr:
    return text.str.replace(f"^'({_RISKY_START})", "${1}").str.replace(f"({_RISKY_END})'$", "${1}")


def write_csv(frames: pl.DataFrame | Iterable[pl.DataFrame], target: Path | IO[bytes]) -> None:
    """Write one frame, or several with the same columns. A path appears whole or not at all."""
    if isinstance(target, Path):
        with written_whole(target) as file:
            write_csv(frames, file)
        return
    for number, frame in enumerate([frames] if isinstance(frames, pl.DataFrame) else frames):
        names = pl.select(guarded(pl.lit(pl.Series(frame.columns, dtype=pl.String)))).to_series()
        cells = pl.DataFrame({name: _cells(column) for name, column in zip(names, frame, strict=True)})
        # Where the list separator is a semicolon, a spreadsheet would start a new cell at an unquoted one.
        risky = any(column.str.contains("[;\t]").any() for column in cells if column.dtype == pl.String)
        text = cells.write_csv(include_header=number == 0, quote_style="non_numeric" if risky else "necessary")
        target.write(text.encode())


def as_json(column: pl.Series) -> pl.Series:
    texts = [None if cell is None else json.dumps(cell, ensure_ascii=False, default=str) for cell in column.to_list()]
    return pl.Series(column.name, texts, pl.String)


def _cells(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested():
        return as_json(column)
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        return pl.select(guarded(pl.lit(column.cast(pl.String)))).to_series()
    return column

"""Columns of users' and items' ids."""

from __future__ import annotations

import polars as pl

from mmfa.datasets.columns.cells import SPREADSHEET_ERRORS, as_text
from mmfa.domain import limits
from mmfa.domain.fields import UNREACHABLE_IDS
from mmfa.files.reading import Fault, Parsed, Reading, shown

_EXACT_INTEGERS = 2**53
_ZERO_FRACTION = r"^(-?(?:0|[1-9]\d*))[.,]00?$"
_WHOLE_NUMBER = r"^-?(?:0|[1-9]\d*)(?:[.,]00?)?$"


def parse_ids(column: pl.Series, reading: Reading, may_lack: pl.Series | bool = False) -> Parsed:
    """`may_lack` marks the rows that need no id."""
    ids = as_text(column)
    distinct = ids.unique(maintain_order=True)  # far fewer than the rows
    if _were_floats(distinct, reading):
        ids = ids.str.replace(_ZERO_FRACTION, "${1}")
    if distinct.str.contains(r"^\d[.,]\d+[Ee]\+\d\d$").any():
        reading.assume(f"{column.name!r} has ids such as 1.2E+15: a spreadsheet may have rounded several into one")
    if distinct.str.contains(r"\p{M}").any() and distinct.str.normalize("NFC").n_unique() < len(distinct):
        reading.assume(
            f"{column.name!r} has ids that look alike but differ in how an accent is stored; they stay apart"
        )
    checks = [
        (distinct.str.len_chars() > limits.ID_LENGTH, f"which is longer than {limits.ID_LENGTH} characters"),
        (distinct.str.contains(r"\p{Cc}"), "which has a control character"),
        (distinct == "", "but an id cannot be empty"),
    ]
    if not reading.options.verbatim:
        checks.append((distinct.is_in(UNREACHABLE_IDS), "which cannot be an id, since no URL can hold it"))
        checks.append((distinct.is_in(SPREADSHEET_ERRORS), "which is a spreadsheet's error"))
    faults = [Fault(ids.is_in(distinct.filter(bad).implode()), cause) for bad, cause in checks if bad.any()]
    if column.dtype.is_float():
        faults.append(Fault(column.abs() >= _EXACT_INTEGERS, "which has lost digits as a float; store ids as text"))
    if column.dtype.is_nested() or column.dtype == pl.Boolean:
        faults.append(Fault(column.is_not_null(), "which is neither text nor a number"))
    return Parsed(ids, [Fault(ids.is_null() & (may_lack ^ True), "but an id is needed"), *faults])


def _were_floats(distinct: pl.Series, reading: Reading) -> bool:
    """Whether the ids are whole numbers that were saved as `12.0`. The first such id settles it for the file."""
    name, dotted = distinct.name, distinct.filter(distinct.str.contains(_ZERO_FRACTION))
    if dotted.is_empty() or reading.options.verbatim:
        return False
    if name not in reading.float_ids:
        others = distinct.filter(~distinct.str.contains(_WHOLE_NUMBER))
        # Among ids such as 1.1 or 007, 1.0 is meant. A stray word does not make it so.
        reading.float_ids[name] = not others.str.contains(r"^[-\d.,]+$").any() and len(others) < len(dotted)
        if reading.float_ids[name]:
            reading.assume(f"{name!r} has ids such as {shown(dotted[0])} that were saved as floats; .0 was dropped")
    return reading.float_ids[name]

"""What a column's first cells say about it, where its name leaves doubt."""

from __future__ import annotations

import polars as pl

from mmfa_core.frames import as_text
from mmfa_core.reading.event_types import event_weight, is_known_type

_EARLIEST_TIME = 19_000_101  # as a date without separators; as a duration, 220 days of seconds
_DATE = r"\d[-/. ]\w+[-/., ]+\d\d"
_WHOLE_DATE = r"^(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]\w{1,9}[-/. ]\d{4}|\d\d?/\d\d?/\d\d)(?:$|[T ,]+\d)"
_LABEL = r"^\w+(?:[ :.-]\w+){0,3}$"
TAKEN, NOT_TAKEN = ("1", "1.0", "true", "yes", "t", "y"), ("0", "0.0", "-1", "-1.0", "false", "no", "f", "n")


def texts_of(cells: pl.Series) -> pl.Series:
    return as_text(cells).drop_nulls()


def holds_times(cells: pl.Series) -> bool:
    """Whether the cells are mostly dates, or numbers too large for a count or a duration."""
    text = texts_of(cells)
    return _mostly((text.cast(pl.Float64, strict=False) >= _EARLIEST_TIME) | text.str.contains(_DATE))


def holds_dates(cells: pl.Series) -> bool:
    """Whether the cells are mostly dates that are spelled out, which unlike large numbers can be nothing else."""
    return _mostly(texts_of(cells).str.contains(_WHOLE_DATE))


def holds_numbers(cells: pl.Series) -> bool:
    return _mostly(texts_of(cells).str.contains(r"^[-+(]?\D{0,4}\d[\d.,eE+ '-]*\D{0,4}$"))


def holds_truths(cells: pl.Series) -> bool:
    text = texts_of(cells).str.to_lowercase()
    return len(text) > 0 and bool(text.is_in([*TAKEN, *NOT_TAKEN]).all())


def holds_event_types(cells: pl.Series) -> bool:
    """Whether the cells are short labels, among them a usual type of event such as `view` or `purchase`."""
    labels = texts_of(cells).unique()
    return bool(labels.str.contains(_LABEL).all()) and any(map(is_known_type, labels))


def holds_little_but_event_types(cells: pl.Series) -> bool:
    """The stricter test for a column whose name says nothing. A status, `paid` or `cancelled`, does not pass it."""
    labels = texts_of(cells).unique()
    known = [label for label in labels if is_known_type(label)]
    is_plain = labels.str.contains(_LABEL).all() and not labels.str.contains(r"\d").any()
    return is_plain and 3 * len(known) >= 2 * len(labels) and any(event_weight(label, {}) > 0 for label in known)


def is_constant(cells: pl.Series) -> bool:
    return texts_of(cells).n_unique() <= 1


def repeats(cells: pl.Series) -> bool:
    text = texts_of(cells)
    return text.n_unique() < len(text)


def steps(cells: pl.Series) -> pl.Series:
    """From each whole number to the next. Empty unless the cells are all whole numbers."""
    numbers = texts_of(cells).cast(pl.Int64, strict=False)
    return numbers.clear() if numbers.has_nulls() else numbers.diff().drop_nulls()


def determines(keys: pl.Series, cells: pl.Series) -> bool:
    """Whether rows with the same key have the same cell, as the lines of an order have the same customer."""
    pairs = pl.DataFrame({"key": as_text(keys), "cell": as_text(cells)}).drop_nulls().unique()
    return not repeats(pairs["key"])


def _mostly(truths: pl.Series) -> bool:
    return 2 * truths.sum() > len(truths)

"""What a column's first cells say about it, where its name leaves doubt."""

from __future__ import annotations

import polars as pl

from mmfa_core.frames import as_text
from mmfa_core.reading.event_types import event_weight, is_known_type
from mmfa_core.times.columns import without_grouping

_EARLIEST_TIME = 19_000_101  # as a date without separators; as a duration, 220 days of seconds
_DATE = r"\d[-/. ]\w+[-/., ]+\d\d"
_WHOLE_DATE = r"^(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]\w{1,9}[-/. ]\d{4}|\d\d?/\d\d?/\d\d)(?:$|[T ,]+\d)"
_LABEL = r"^\w+(?:[ :.-]\w+){0,3}$"
_TRUTHS = dict.fromkeys(["true", "yes", "t", "y"], True) | dict.fromkeys(["false", "no", "f", "n"], False)


def texts_of(cells: pl.Series) -> pl.Series:
    return as_text(cells).drop_nulls()


def holds_times(cells: pl.Series) -> bool:
    """Whether the cells are mostly dates, or numbers too large for a count or a duration."""
    text = texts_of(cells)
    return _mostly((without_grouping(text).cast(pl.Float64, strict=False) >= _EARLIEST_TIME) | text.str.contains(_DATE))


def holds_dates(cells: pl.Series) -> bool:
    """Whether the cells are mostly dates that are spelled out, which unlike large numbers can be nothing else."""
    return _mostly(texts_of(cells).str.contains(_WHOLE_DATE))


def holds_numbers(cells: pl.Series) -> bool:
    return _mostly(texts_of(cells).str.contains(r"^[-+(]?\D{0,4}\d[\d.,eE+ '-]*\D{0,4}$"))


def truths_of(cells: pl.Series) -> pl.Series:
    """True for a yes or a number above 0, false for a no or any other number, and null for anything else."""
    text = as_text(cells).str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    is_positive = text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_nan(None) > 0
    return text.replace_strict(_TRUTHS, default=is_positive, return_dtype=pl.Boolean)


def holds_truths(cells: pl.Series) -> bool:
    """Whether the cells are mostly yes and no, or 1 and 0."""
    text = texts_of(cells)
    is_larger = (text.cast(pl.Float64, strict=False).fill_nan(None).abs() > 1).fill_null(False)
    return _mostly(truths_of(text).is_not_null() & ~is_larger)


def holds_event_types(cells: pl.Series) -> bool:
    """Whether the cells are short labels, among them a usual type of event such as `view` or `purchase`."""
    text = texts_of(cells)
    return _mostly(text.str.contains(_LABEL)) and any(
        map(is_known_type, text.filter(text.str.contains(_LABEL)).unique())
    )


def holds_little_but_event_types(cells: pl.Series) -> bool:
    """The stricter test for a column whose name says nothing. A status, `paid` or `cancelled`, does not pass it."""
    text = texts_of(cells)
    labels = text.filter(text.str.contains(_LABEL) & ~text.str.contains(r"\d")).unique()
    known = [label for label in labels if is_known_type(label)]
    return 3 * len(known) >= 2 * text.n_unique() and any(event_weight(label, {}) > 0 for label in known)


def holds_only_impressions(cells: pl.Series) -> bool:
    return all(event_weight(name, {}) == 0 for name in texts_of(cells).unique())


def is_constant(cells: pl.Series) -> bool:
    return texts_of(cells).n_unique() <= 1


def repeats(cells: pl.Series) -> bool:
    text = texts_of(cells)
    return text.n_unique() < len(text)


def steps(cells: pl.Series) -> pl.Series:
    """From each number to the next. Empty unless the cells are all numbers."""
    numbers = texts_of(cells).str.normalize("NFKC").cast(pl.Float64, strict=False)
    return numbers.clear() if numbers.has_nulls() else numbers.diff().drop_nulls()


def determines(keys: pl.Series, cells: pl.Series) -> bool:
    """Whether rows with the same key have the same cell, as the lines of an order have the same customer."""
    return disagreements(keys, cells) == 0


def disagreements(keys: pl.Series, cells: pl.Series) -> int:
    """How many different cells the keys have beyond one each."""
    pairs = pl.DataFrame({"key": as_text(keys), "cell": as_text(cells)}).drop_nulls().unique()
    return pairs.height - pairs["key"].n_unique()


def _mostly(truths: pl.Series) -> bool:
    return 2 * truths.sum() > len(truths)

"""Several items in one cell of text, such as `kettle mug tea` or `N3-1 N4-0`."""

from __future__ import annotations

import polars as pl

from mmfa_core.column_names import ITEM_LIST_NAMES, name_key
from mmfa_core.reading.evidence import texts_of

_SEPARATORS = ("|", ";", ",", " ")
_MARKED = r"^\S+-[01]$"  # as in the MIND news logs: the item was shown, and 1 if it was clicked


def list_separator(cells: pl.Series) -> str | None:
    """What divides the items of a cell, if the cells are lists. An id or a title may hold the same characters."""
    if cells.dtype != pl.String:
        return None
    text = cells.drop_nulls().str.replace_all(r"\s", " ")
    counts = {mark: int(text.str.contains(mark, literal=True).sum()) for mark in _SEPARATORS}
    # A space gives way to another mark, as in `tin jug, mat`, unless that is in a stray cell or two.
    separator = next((mark for mark, count in counts.items() if 3 * count > max(counts.values())), None)
    if separator is None or _are_numbers(text):
        return None
    lists = _divided(text, separator)
    entries, lengths = lists.explode().drop_nulls(), lists.list.len()
    are_codes = entries.str.contains(r"\d").all() and entries.str.replace_all(r"\d+", "0").n_unique() == 1
    if name_key(cells.name) not in ITEM_LIST_NAMES:
        # A key of two parts, as `12|34`, has two in every cell.
        return separator if are_codes and (lengths.n_unique() > 1 or has_marks(cells, separator)) else None
    if separator != " " or are_codes:
        return separator
    # Titles have spaces too. Unlike their words, the items of baskets come alone, or in any place.
    firsts, others = lists.list.first(), lists.list.slice(1).explode().drop_nulls()
    return separator if firsts.is_in(others.implode()).any() or entries.str.contains(r"^[^A-Z]+$|\d").all() else None


def has_marks(cells: pl.Series, separator: str) -> bool:
    entries = _divided(texts_of(cells), separator).explode().drop_nulls()
    return bool(entries.str.contains(_MARKED).all() and entries.str.ends_with("-0").any())


def one_row_an_entry(rows: pl.DataFrame, column: str, separator: str, marked: bool) -> pl.DataFrame:
    """Of `marked` entries, only those that were taken stay."""
    rows = rows.with_columns(_divided(rows[column].cast(pl.String), separator)).explode(column)
    if marked:
        rows = rows.filter(pl.col(column).str.ends_with("-0").not_().fill_null(True))
        return rows.with_columns(pl.col(column).str.strip_suffix("-1"))
    return rows


def _are_numbers(text: pl.Series) -> bool:
    """Whether the cells are ids that a spreadsheet has formatted, such as `1,234` or `12,0`."""
    is_number = text.str.contains(r"^(?:\d{1,3}(?:[, ]\d{3})*|\d+,00?)$")
    return bool(is_number.all() and text.str.contains(r"^\d\d?[, ]|,00?$").any())


def _divided(text: pl.Series, separator: str) -> pl.Series:
    entry = pl.element().str.strip_chars()
    return text.str.replace_all(r"\s", " ").str.split(separator).list.eval(entry.filter(entry != ""))

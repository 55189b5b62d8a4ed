"""A table of users by items, with a rating in each cell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import polars as pl

from mmfa.datasets.columns.cells import as_text, non_numbers, without_missing
from mmfa.datasets.columns.roles import FEEDBACK_ROLES, find_column
from mmfa.datasets.reading.ratings import without_unrated
from mmfa.files.reading import LINE, Table, column_names
from mmfa_core.reading.evidence import holds_times

_WIDEST_LOG = 4  # user, item, rating and time


def is_header(cells: Sequence[str]) -> bool:
    return len(cells) > 2 and all(cells[1:]) and _is_corner(cells[0])


def refuse_if_wide(table: Table, sample: pl.DataFrame) -> None:
    """For a table whose columns have no known names: users by items must not be read as one rating a row."""
    if table.has_header and FEEDBACK_ROLES.is_header(table.reading.options, sample.columns):
        return
    first, *others = (as_text(sample[name]) for name in column_names(sample))
    corner = first.name if table.has_header else first.first()
    cells = [without_missing(column).drop_nulls() for column in others]
    if len(others) < 2 or sample.is_empty() or any(len(non_numbers(column)) or holds_times(column) for column in cells):
        return
    if (
        _is_corner(str(corner or ""))
        or first.name in table.unnamed
        or (len(others) >= _WIDEST_LOG and first.is_unique().all())
    ):
        raise table.reading.error(
            "it looks like a table of users by items. If it is, pass --wide; if not, name its columns with "
            "--column user=NAME and --column item=NAME"
        )


def as_long(table: Table) -> Table:
    """The table with one row for each cell that holds a rating."""
    reading, names = table.reading, column_names(table.sample)
    told = (find_column(name, names) for role, name in reading.options.columns if role == "user")
    named = (name for name in names if FEEDBACK_ROLES.is_name("user", name) and name not in table.unnamed)
    side = next(filter(None, told), None) or next(named, names[0])
    rows_are, columns_are = ("item", "user") if FEEDBACK_ROLES.is_name("item", side) else ("user", "item")
    cells = [name for name in names if name != side and name not in table.unnamed]
    if not cells:
        raise reading.error("--wide needs a column of users, and then one for each item")
    reading.layout["shape"] = f"{rows_are}s by {columns_are}s"
    side_name = side if FEEDBACK_ROLES.is_name(rows_are, side) or "user" in dict(reading.options.columns) else rows_are

    def batches() -> Iterator[pl.DataFrame]:
        for rows in table.batches:
            if not table.has_header and rows[side].is_duplicated().any():
                raise reading.error("with --wide, the first column must name each user once")
            long = []
            for name in (name for name in column_names(rows) if name != side and name not in table.unnamed):
                ratings = without_unrated(without_missing(as_text(rows[name])), reading)
                found = pl.DataFrame({side_name: rows[side], "rating": ratings, LINE: rows[LINE]}).drop_nulls("rating")
                long.append(found.with_columns(pl.lit(name).alias(columns_are)))
            yield pl.concat(long).sort(LINE, maintain_order=True)

    return Table.of_batches(reading, batches(), typed=table.typed)


def _is_corner(cell: str) -> bool:
    return not cell.strip() or FEEDBACK_ROLES.is_name("user", cell) or FEEDBACK_ROLES.is_name("item", cell)

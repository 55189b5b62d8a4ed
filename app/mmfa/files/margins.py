"""The rows that people add around a table's data: units under the header, and totals at the foot."""

from __future__ import annotations

import re
from collections.abc import Iterator

import polars as pl

from mmfa.files.reading import LINE, Reading, Table

_NUMBER_OR_DATE = r"^[-+(\p{Sc}]*[.,]?\d[\d.,:/ TZ+%)\p{Sc}-]*$"
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[^\w\s]{1,3}|id|text|string|name|code|label")
_WORD = re.compile(r"(?i)(?!(?:nan?|n/a|null|none|\?)$).{1,24}")
_TOTALS = re.compile(r"(?i)(?:(?:grand )?totals?|sum):?(?:\n[^a-z\n]+)+")


def without_margins(table: Table) -> Table:
    if table.reading.options.verbatim:
        return table
    units = table.sample[LINE][0] if table.has_header and _starts_with_units(table.sample.drop(LINE)) else None
    if units is not None:
        table.reading.assume(f"{table.reading.unit} {units} is taken for a row of units, and left out")
        table.sample = table.sample.slice(1)
        table.batches = (rows.filter(pl.col(LINE) != units) for rows in table.batches)
    if _ends_with_totals(table.sample):
        table.sample = table.sample.head(-1)
    table.batches = _without_totals(table.batches, table.reading)
    return table


def _starts_with_units(rows: pl.DataFrame) -> bool:
    """Words above columns of numbers or dates, and nothing above the others that could be an id or a title."""
    if rows.height < 2:
        return False
    over_numbers = False
    for column in (column for column in rows if column[0] is not None):
        is_number = column.drop_nulls().str.contains(_NUMBER_OR_DATE)
        is_numeric = len(is_number) > 1 and is_number.slice(1).all()
        if is_number[0] or not (_WORD if is_numeric and rows.width > 2 else _UNIT).fullmatch(column[0]):
            return False
        over_numbers |= is_numeric
    return over_numbers


def _without_totals(batches: Iterator[pl.DataFrame], reading: Reading) -> Iterator[pl.DataFrame]:
    """A batch's last row waits for the next batch if it looks like totals, since only the file's last row is one."""
    waiting = None
    earlier: list[pl.DataFrame] = []
    for batch in batches:
        rows = batch if waiting is None else pl.concat([waiting, batch])
        if batch.height:
            waiting = batch.tail(1) if _ends_with_totals(pl.concat([*earlier, batch])) else None
            earlier = [batch]
        yield rows if waiting is None else rows.head(-1)
    if waiting is not None:
        reading.assume(f"{reading.unit} {waiting[LINE].item()} is taken for a row of totals, and left out")


def _ends_with_totals(rows: pl.DataFrame) -> bool:
    """The word "Total" and then numbers alone; but not if earlier rows start with that word, which is then an id."""
    if rows.height < 2:
        return False
    filled = {name: cell for name, cell in rows.drop(LINE).row(-1, named=True).items() if cell}
    if not _TOTALS.fullmatch("\n".join(filled.values())):
        return False
    name, label = next(iter(filled.items()))
    return bool((rows[name] == label).sum() == 1)

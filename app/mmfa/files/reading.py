"""One file being read: how it was understood, and what becomes of its bad rows."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from mmfa.errors import InvalidInputError
from mmfa.files.options import ReadOptions
from mmfa_core.times.columns import TimeReader

LINE = "\0line"  # the column of line numbers, under a name that no file can have
_SKIPS_SHOWN = 5
_ROWS_SHOWN = 3
_VALUE_SHOWN = 60

IsHeader = Callable[[Sequence[str]], bool]


class Fault(NamedTuple):
    rows: pl.Series  # Boolean
    cause: str


class Parsed(NamedTuple):
    """A column's values, and the rows in which it could not be read."""

    values: pl.Series
    faults: Sequence[Fault] = ()


class Reading:
    def __init__(self, name: str, options: ReadOptions) -> None:
        self.name = name
        self.options = options
        self.unit = "line"
        self.layout: dict[str, object] = {}  # format, encoding, separator, header
        self.columns: dict[str, str] = {}  # by role
        self.unused: list[str] = []  # columns
        self.notes: list[str] = []
        self._said: set[str] = set()
        self.first_rows: list[dict[str, object]] = []  # as they were understood
        self.skipped = 0
        self.guests = 0  # rows left out for having no user
        self.share_read = 0.0
        # Settled by a flag, or by the first value that shows it.
        self.times = TimeReader(options.date_order, self.assume, keeps_strays=options.verbatim)
        self.decimal = options.decimal
        self.float_ids: dict[str, bool] = {}  # by column

    def error(self, cause: str, line: int | None = None) -> InvalidInputError:
        return InvalidInputError(f"{self._place(line)}: {cause}")

    def assume(self, note: str, about: str | None = None) -> None:
        """Say what was taken for granted, once. Of the notes that are `about` one thing, only the first is said."""
        if (about or note) not in self._said:
            self._said.add(about or note)
            self.notes.append(note)
            self.options.warn(f"{self.name}: {note}")

    def reject(self, line: int, cause: str) -> None:
        """Stop at a bad row, or count it if bad rows are to be skipped."""
        if not self.options.skip_bad_rows:
            raise self.error(f"{cause}. Mend the row, or pass --skip-bad-rows", line)
        self.skipped += 1
        if self.skipped <= _SKIPS_SHOWN:
            self.assume(f"skipped {self.unit} {line}: {cause}")

    def good_rows(self, rows: pl.DataFrame, parsed: Mapping[str, Parsed]) -> pl.DataFrame:
        """The parsed columns, without the rows that have a fault. Each is named after its column in `rows`."""
        values = pl.DataFrame({role: column.values for role, column in parsed.items()}).with_columns(rows[LINE])
        faults = [
            (column.values.name, fault) for column in parsed.values() for fault in column.faults if fault.rows.any()
        ]
        if not faults:
            return values
        bad = pl.select(pl.any_horizontal(pl.lit(fault.rows).fill_null(False) for _, fault in faults)).to_series()
        places = bad.arg_true()
        for row in places.head(_SKIPS_SHOWN):
            name, cause = next((name, fault.cause) for name, fault in faults if fault.rows[row])
            self.reject(rows[LINE][row], f"column {name!r} holds {shown(rows[name][row])}, {cause}")
        self.skipped += max(len(places) - _SKIPS_SHOWN, 0)
        return values.filter(~bad)

    def remember_first(self, rows: pl.DataFrame) -> pl.DataFrame:
        self.first_rows += rows.head(_ROWS_SHOWN - len(self.first_rows)).to_dicts()
        return rows

    def _place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, {self.unit} {line}"


@dataclass
class Table:
    """A file's rows, in at least one batch. Each batch has the file's columns and `LINE`."""

    reading: Reading
    batches: Iterator[pl.DataFrame]
    sample: pl.DataFrame  # some of the first rows, by which the columns are judged
    has_header: bool = True  # without one, the columns are named 1, 2, 3...
    typed: bool = False  # the format tells numbers from text, so text is left as text
    unnamed: set[str] = field(default_factory=set)  # columns whose header cell is empty
    indispensable: set[str] = field(default_factory=set)  # a row that ends before one of these is cut short

    @classmethod
    def of_batches(cls, reading: Reading, batches: Iterator[pl.DataFrame], *, typed: bool) -> Table:
        first = next(batches)
        return cls(reading, itertools.chain([first], batches), first, typed=typed)

    def whole(self) -> pl.DataFrame:
        rows = pl.concat(self.batches, how="diagonal_relaxed", rechunk=True)
        return rows.drop(name for name in self.unnamed if rows[name].is_null().all())


def column_names(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if name != LINE]


def shown(value: object) -> str:
    """A user's value in a message: short, and with control characters made visible."""
    if value is None:
        return "nothing"
    text = str(value.to_list() if isinstance(value, pl.Series) else value)
    return repr(text if len(text) <= _VALUE_SHOWN else text[:_VALUE_SHOWN] + "…")

"""Between the caller's ids and row numbers. Ids are compared as text, so 7 and "7" are one id."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np
import polars as pl

from mmfa_core.arrays import Integers
from mmfa_core.frames import as_series, ids_as_text
from mmfa_core.kernels.compiled import kernel

UNKNOWN = -1

_FIRST_TABLE_SIZE = 1024  # a power of two
_ROWS_A_CHECK = 1 << 16


@dataclass(frozen=True)
class Ids:
    """The id of each row."""

    texts: pl.Series
    type_name: str = "String"  # of the Polars type that the caller gave them in, if they were numbers

    @classmethod
    def numbering(cls, column: pl.Series, what: str, more: pl.Series | None = None) -> tuple[Ids, Integers]:
        """The distinct ids of `column` and `more`, sorted as text, and the row of each cell of `column`."""
        distinct, codes = _factorize(column, what)
        texts = (distinct if more is None else pl.concat([distinct, ids_as_text(more, what)])).unique().sort()
        given = [column] if more is None else [column, more]
        _renumber(codes, texts.search_sorted(distinct).to_numpy().astype(np.int32))
        return cls(texts, _type_name(given)), codes

    def __len__(self) -> int:
        return len(self.texts)

    def rows_of(self, ids: Iterable[Any] | str | int, what: str) -> Integers:
        """The row of each id, or `UNKNOWN`."""
        if isinstance(ids, str | Integral):
            return np.array([self._rows.get(str(ids), UNKNOWN)])
        return np.array([self._rows.get(text, UNKNOWN) for text in ids_as_text(as_series(ids), what).to_list()], int)

    def as_given(self, rows: Integers) -> pl.Series:
        """The ids of these rows, in the caller's type."""
        return self._typed.gather(rows)

    def extended(self, ids: pl.Series, what: str) -> Ids:
        """With the unknown ones among `ids` in the next rows."""
        new = ids.filter(self.rows_of(ids, what) == UNKNOWN)
        return Ids(pl.concat([self.texts, ids_as_text(new, what)]), _type_name([self._typed, new]))

    @cached_property
    def as_list(self) -> list[str]:
        return self.texts.to_list()

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {text: row for row, text in enumerate(self.as_list)}

    @cached_property
    def _typed(self) -> pl.Series:
        return self.texts.cast(getattr(pl, self.type_name))


def _type_name(columns: Sequence[pl.Series]) -> str:
    """The numeric type that holds all these ids, or text if any is not a number."""
    held = [column for column in columns if len(column)]
    if not held or not all(column.dtype.is_integer() or column.dtype.is_float() for column in held):
        return "String"
    name = str(pl.concat([column.clear().to_frame("id") for column in held], how="vertical_relaxed").dtypes[0])
    return "String" if name.endswith("128") else name  # NumPy and pandas have no such integers


def _factorize(column: pl.Series, what: str) -> tuple[pl.Series, Integers]:
    """The distinct ids as text, in any order, and each cell's place among them."""
    if column.has_nulls() or not (column.dtype.is_integer() or column.dtype in (pl.Categorical, pl.Enum)):
        column = ids_as_text(column, what)
    # Grouping hashes is several times faster than Polars' grouping of text. A collision means another seed.
    for seed in count():
        firsts, codes = _group_keys(column.hash(seed).to_numpy())
        distinct = column.gather(firsts)
        spans = (slice(start, start + _ROWS_A_CHECK) for start in range(0, len(column), _ROWS_A_CHECK))
        if all(distinct.gather(codes[span]).equals(column[span]) for span in spans):
            break
    return distinct.cast(pl.String), codes


@kernel
def _group_keys(keys: Integers) -> tuple[Integers, Integers]:
    """Where each distinct hash first occurs, and each hash's number in that order. A table with linear probing."""
    codes, firsts, distinct = np.empty(len(keys), np.int32), np.empty(len(keys), np.int64), np.empty_like(keys)
    table, found = np.full(_FIRST_TABLE_SIZE, -1, np.int32), 0
    for row, key in enumerate(keys):
        slot = _slot(table, distinct, key)
        if table[slot] < 0:
            table[slot], firsts[found], distinct[found] = found, row, key
            found += 1
        codes[row] = table[slot]
        if 4 * found > len(table):
            table = np.full(2 * len(table), -1, np.int32)
            for code in range(found):
                table[_slot(table, distinct, distinct[code])] = code
    return firsts[:found], codes


@kernel
def _renumber(codes: Integers, new_codes: Integers) -> None:
    for row, code in enumerate(codes):
        codes[row] = new_codes[code]


@kernel
def _slot(table: Integers, distinct: Integers, key: np.uint64) -> int:
    """The slot that holds this key's number, or the free one where it belongs."""
    slot = int(np.int64(key >> np.uint64(32))) & (len(table) - 1)
    while table[slot] >= 0 and distinct[table[slot]] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot

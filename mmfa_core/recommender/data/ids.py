"""Between the caller's ids and row numbers. Ids are compared as text, so 7 and "7" are one id."""

from __future__ import annotations

from collections.abc import Iterable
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
_FEW_ROWS = 1_000  # for which a dict is faster than a call of Polars


class Ids:
    """The id of each row. `type_name` is that of the Polars type that the caller gave them in, if they were numbers.

    An `Ids` never changes. `extended` gives a longer one that shares its `_Index`, and so costs by the ids given.
    """

    def __init__(self, texts: pl.Series, type_name: str = "String") -> None:
        self.type_name = type_name
        self._index, self._count = _Index(texts), len(texts)

    @classmethod
    def numbering(cls, column: pl.Series, what: str, more: pl.Series | None = None) -> tuple[Ids, Integers]:
        """The distinct ids of `column` and `more`, sorted as text, and the row of each cell of `column`."""
        distinct, codes = _factorize(column, what)
        texts = (distinct if more is None else pl.concat([distinct, ids_as_text(more, what)])).unique().sort()
        given = [column] if more is None else [column, more]
        _renumber(codes, texts.search_sorted(distinct).to_numpy().astype(np.int32))
        return cls(texts, _type_name(ids.dtype for ids in given if len(ids))), codes

    def __len__(self) -> int:
        return self._count

    def rows_of(self, ids: Iterable[Any] | str | int, what: str) -> Integers:
        """The row of each id, or `UNKNOWN`."""
        texts = [str(ids)] if isinstance(ids, str | Integral) else ids_as_text(as_series(ids), what).to_list()
        return np.array(self._rows_of_texts(texts), int)

    def as_given(self, rows: Integers) -> pl.Series:
        """The ids of these rows, in the caller's type."""
        return self._typed.gather(rows)

    def extended(self, ids: pl.Series, what: str) -> Ids:
        """With the unknown ones among `ids` in the next rows."""
        return self.numbering_more(ids, what)[0]

    def numbering_more(self, ids: pl.Series, what: str) -> tuple[Ids, Integers]:
        """(these ids, with the unknown ones among `ids` in the next rows; the row of each of `ids`)."""
        texts, longer = ids_as_text(ids, what).to_list(), self
        rows = self._rows_of_texts(texts)
        if UNKNOWN in rows:
            new = dict.fromkeys(text for text, row in zip(texts, rows, strict=True) if row == UNKNOWN)
            longer = self._followed_by(list(new), ids.dtype)
            rows = longer._rows_of_texts(texts)
        return longer, np.array(rows, np.int32)

    @property
    def as_list(self) -> list[str]:
        """To be read at once and not kept, since it grows when these ids are extended."""
        texts = self._index.texts
        return texts if len(texts) == self._count else texts[: self._count]

    def _rows_of_texts(self, texts: Iterable[str]) -> list[int]:
        rows, end = self._index.rows, self._count
        return [row if (row := rows.get(text, end)) < end else UNKNOWN for text in texts]

    def _followed_by(self, new: list[str], dtype: pl.DataType) -> Ids:
        longer = Ids.__new__(Ids)
        longer.type_name = _type_name([getattr(pl, self.type_name)(), dtype] if self._count else [dtype])
        is_longest = len(self._index.texts) == self._count  # if not, the next rows of the index are another's
        longer._index = self._index if is_longest else _Index(pl.Series(self.as_list, dtype=pl.String))
        longer._index.append(new)
        longer._count = self._count + len(new)
        return longer

    @cached_property
    def _typed(self) -> pl.Series:
        first = self._index.first
        added = self.as_list[len(first) :] if self._count > len(first) else []
        return pl.concat([first, pl.Series(added, dtype=pl.String)]).cast(getattr(pl, self.type_name))


class _Index:
    """Ids by row and rows by id, to which ids are only ever appended. Python's own objects are made on first use."""

    def __init__(self, first: pl.Series) -> None:
        self.first = first

    @cached_property
    def texts(self) -> list[str]:
        return self.first.to_list()

    @cached_property
    def rows(self) -> dict[str, int]:
        return {text: row for row, text in enumerate(self.texts)}

    def append(self, new: list[str]) -> None:
        self.rows.update(zip(new, count(len(self.texts))))
        self.texts.extend(new)


def distinct_texts(texts: pl.Series) -> tuple[list[str | None], Integers]:
    """The distinct cells, in any order, and each cell's place among them. An empty cell and a null are None."""
    if len(texts) <= _FEW_ROWS:
        seen: dict[str | None, int] = {}
        places = np.array([seen.setdefault(text or None, len(seen)) for text in texts.to_list()], np.int32)
        return list(seen), places
    distinct, places = _factorize(texts.fill_null(""), texts.name)
    return [text or None for text in distinct.to_list()], places


def _type_name(dtypes: Iterable[pl.DataType]) -> str:
    """The numeric type that holds ids of all these types, or text if any is not a number."""
    distinct = set(dtypes)
    if not distinct or not all(dtype.is_integer() or dtype.is_float() for dtype in distinct):
        return "String"
    if len(distinct) > 1:
        empty_columns = [pl.DataFrame(schema={"id": dtype}) for dtype in distinct]
        distinct = set(pl.concat(empty_columns, how="vertical_relaxed").dtypes)
    name = str(distinct.pop())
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

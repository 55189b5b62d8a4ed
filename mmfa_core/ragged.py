"""Tables with a varying number of entries for each user, laid out as the rows of a CSR matrix are."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mmfa_core.arrays import Array, Integers, Mask
from mmfa_core.kernels.compiled import kernel, parallel_map

_ZERO = bytes(4)


def starts_of(lengths: Integers | Sequence[int]) -> Integers:
    """(users + 1,): where each user's entries begin, and where the last user's end."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


@dataclass(frozen=True)
class Ragged:
    """One user's entries after another's. A subclass names its columns."""

    starts: Integers  # (users + 1,) int64

    BY_ENTRY: ClassVar[tuple[str, ...]] = ()
    BY_USER: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The users of all the parts, in turn."""
        columns = {name: _chained([getattr(part, name) for part in parts]) for name in cls.BY_ENTRY + cls.BY_USER}
        return cls(starts_of(np.concatenate([part.lengths for part in parts])), **columns)

    @classmethod
    def joined_by(cls, parts: Sequence[Self], keys: Sequence[Array]) -> Self:
        """The users of all the parts, in the order of their `keys`. Each entry is copied only once."""
        order, lengths = np.argsort(np.concatenate(keys)), np.concatenate([part.lengths for part in parts])
        starts, firsts = starts_of(lengths[order]), np.empty(len(order), np.int64)
        firsts[order] = starts[:-1]
        columns = {name: _room_for([getattr(part, name) for part in parts]) for name in cls.BY_ENTRY}

        def place(part: Self, own_firsts: Integers) -> None:
            entries = _runs(part.starts, own_firsts)
            for name, column in columns.items():
                if not _has_no_codes(column):
                    column[entries] = getattr(part, name)

        firsts_by_part = np.split(firsts, np.cumsum(list(map(len, parts)))[:-1])
        list(parallel_map(lambda task: place(*task), zip(parts, firsts_by_part, strict=True)))
        by_user = {name: np.concatenate([getattr(part, name) for part in parts])[order] for name in cls.BY_USER}
        return cls(starts, **columns, **by_user)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Integers:
        return self.starts[1:] - self.starts[:-1]

    @property
    def users(self) -> Integers:
        """(entries,): whose each entry is."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def span(self, first: int, last: int) -> Self:
        """Users `first` up to `last`, without a copy."""
        entries = slice(self.starts[first], self.starts[last])
        return self.select(self.starts[first : last + 1] - entries.start, entries, slice(first, last))

    def spans(self, size: int) -> Iterator[Self]:
        return (self.span(first, min(first + size, len(self))) for first in range(0, len(self), size))

    def take(self, users: Integers, lengths: Integers | None = None, firsts: Integers | None = None) -> Self:
        """These users, who may repeat: all their entries, or `lengths` of them from their start or from `firsts`."""
        lengths = self.starts[users + 1] - self.starts[users] if lengths is None else lengths
        starts, firsts = starts_of(lengths), self.starts[users] if firsts is None else firsts
        return self.select(starts, _runs(starts, firsts.astype(np.int64, copy=False)), users)

    def with_users(self, replacements: Mapping[int, Self]) -> Self:
        """With each of these users replaced by the one user of another table."""
        parts, first = [], 0
        for user in sorted(replacements):
            parts += [self.span(first, user), replacements[user]]
            first = user + 1
        parts = [part for part in (*parts, self.span(first, len(self))) if len(part)]
        return self.joined(parts) if len(parts) > 1 else parts[0]

    def keep(self, entries: Mask) -> Self:
        """The same users, with only these entries."""
        if entries.all():
            return self
        kept = np.flatnonzero(entries)
        return self.select(np.searchsorted(kept, self.starts), kept)

    def select(self, starts: Integers, entries: Integers | slice, users: Integers | slice = slice(None)) -> Self:
        """The general form of `span`, `take` and `keep`."""
        columns = {name: picked(getattr(self, name), entries) for name in self.BY_ENTRY}
        return type(self)(starts, **columns, **{name: getattr(self, name)[users] for name in self.BY_USER})


def no_codes(length: int) -> Integers:
    """A column of int32 zeros that takes no memory, since most logs have no types or no orders."""
    return np.ndarray((length,), np.int32, _ZERO, strides=(0,))


def picked(column: Array, entries: Integers | slice) -> Array:
    if isinstance(entries, slice):
        return column[entries]
    return no_codes(len(entries)) if _has_no_codes(column) else column.take(entries, axis=0)


def _has_no_codes(column: Array) -> bool:
    return column.strides == (0,) and column.dtype == np.int32


def _chained(columns: Sequence[Array]) -> Array:
    return no_codes(sum(map(len, columns))) if all(map(_has_no_codes, columns)) else np.concatenate(columns)


def _room_for(columns: Sequence[Array]) -> Array:
    length = sum(map(len, columns))
    return no_codes(length) if all(map(_has_no_codes, columns)) else np.empty(length, columns[0].dtype)


@kernel
def _runs(starts: Integers, firsts: Integers) -> Integers:
    """From each of `starts` to the next, the numbers that count up from one of `firsts`."""
    numbers = np.empty(starts[-1], np.int64)
    for run, first in enumerate(firsts):
        for place in range(starts[run], starts[run + 1]):
            numbers[place] = first + place - starts[run]
    return numbers

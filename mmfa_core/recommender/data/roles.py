"""Finding the columns of a caller's frame by their names, as the importer finds those of a file."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TypeVar

import polars as pl

from mmfa_core.column_names import UsualNames
from mmfa_core.errors import InputError
from mmfa_core.reading.matching import AmbiguousColumnsError, match_columns

Cells = TypeVar("Cells")

# A fault in a column of exactly one of these names is an error. In any other optional column it is a warning, since
# programs that were written before the column had a meaning may be passing it.
_STRICT = ("rating", "release_date")
_JUDGED_BY_CELLS = ("event", "label", "price", "visitor")  # even in a column of the very name


class Roles:
    """Which column of a frame is the user, the item, the rating and so on."""

    def __init__(self, frame: pl.DataFrame, what: str, names: Mapping[str, str]) -> None:
        self.frame, self.what, self.names = frame, what, dict(names)

    @classmethod
    def find(
        cls,
        frame: pl.DataFrame,
        what: str,
        usual: UsualNames,
        required: Collection[str],
        taken: Collection[str] = (),
        known: Mapping[str, str] | None = None,
    ) -> Roles:
        """A column with a role's very name has that role, and so have the `known`. Those in `taken` get no other."""
        named = {role: role for role in usual if role in frame and role not in _JUDGED_BY_CELLS}
        known = {role: name for role, name in (known or {}).items() if name not in named} | named
        try:
            names = match_columns(frame, usual, known, taken)
        except AmbiguousColumnsError as error:
            if error.role in required:
                raise InputError(f"{what}: {error}; rename one to {error.role!r}") from None
            _warn(f"{what}: {error}, so neither is read as that; rename one to {error.role!r}")
            others = {role: ranks for role, ranks in usual.items() if role != error.role}
            return cls.find(frame, what, others, required, taken, known)
        for role in required:
            if role not in names:
                raise InputError(f"{what} has no column {role!r}; its columns are {', '.join(frame.columns) or 'none'}")
        return cls(frame, what, names)

    def __getitem__(self, role: str) -> pl.Series:
        return self.frame[self.names[role]]

    def __contains__(self, role: str) -> bool:
        return role in self.names

    def get(self, role: str) -> pl.Series | None:
        return self[role] if role in self.names else None

    @property
    def others(self) -> pl.DataFrame:
        """The columns that have no role."""
        return self.frame.drop(self.names.values())

    def optional(self, role: str, read: Callable[[pl.Series], Cells]) -> Cells | None:
        """What `read` makes of the role's column. None if there is none, or if `read` raises `InputError`."""
        if role not in self:
            return None
        try:
            return read(self[role])
        except (InputError, pl.exceptions.PolarsError) as error:
            if self.names[role] in _STRICT:
                raise InputError(f"{self.what}: {error}") from None
            _warn(f"{self.what}: the column {self.names.pop(role)!r} is not read as the {role}: {error}")
            return None


def _warn(message: str) -> None:
    """Reported at the caller's line, outside this package."""
    package, level, frame = str(Path(__file__).parents[2]), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)

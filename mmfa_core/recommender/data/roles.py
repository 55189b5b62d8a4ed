"""Finding the columns of a caller's frame by their names, as the importer finds those of a file."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

import polars as pl

from mmfa_core.column_names import AmbiguousColumnsError, UsualNames, match_columns
from mmfa_core.errors import InputError

Cells = TypeVar("Cells")

# A fault in a column of exactly one of these names is an error. In any other optional column it is a warning, since
# programs that were written before the column had a meaning may be passing it.
_STRICT = ("rating", "release_date")


class Roles:
    """Which column of a frame is the user, the item, the rating and so on."""

    def __init__(
        self, frame: pl.DataFrame, what: str, usual: UsualNames, required: Collection[str], taken: Collection[str] = ()
    ) -> None:
        """A column with a role's very name has that role. Those in `taken` get no other."""
        self.frame, self.what = frame, what
        self._names = {role: role for role in usual if role in frame}
        for role in (role for role in usual if role not in frame):
            try:
                self._names |= match_columns(frame, {role: usual[role]}, [*taken, *self._names.values()])
            except AmbiguousColumnsError as error:
                if role in required:
                    raise InputError(f"{what}: {error}; rename one to {role!r}") from None
                _warn(f"{what}: {error}, so neither is read as that; rename one to {role!r}")
            if role in required and role not in self._names:
                raise InputError(f"{what} has no column {role!r}; its columns are {', '.join(frame.columns) or 'none'}")

    def __getitem__(self, role: str) -> pl.Series:
        return self.frame[self._names[role]]

    def __contains__(self, role: str) -> bool:
        return role in self._names

    @property
    def others(self) -> pl.DataFrame:
        """The columns that have no role."""
        return self.frame.drop(self._names.values())

    def optional(self, role: str, read: Callable[[pl.Series], Cells]) -> Cells | None:
        """What `read` makes of the role's column. None if there is none, or if `read` raises `InputError`."""
        if role not in self:
            return None
        try:
            return read(self[role])
        except (InputError, pl.exceptions.PolarsError) as error:
            if self._names[role] in _STRICT:
                raise InputError(f"{self.what}: {error}") from None
            _warn(f"{self.what}: the column {self._names.pop(role)!r} is not read as the {role}: {error}")
            return None


def _warn(message: str) -> None:
    """Reported at the caller's line, outside this package."""
    package, level, frame = str(Path(__file__).parents[2]), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)

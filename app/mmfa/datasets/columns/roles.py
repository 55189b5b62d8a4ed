"""Which of a file's columns has which role: by `--column`, by its name, or by its position."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from mmfa.errors import InvalidInputError
from mmfa.files.options import ReadOptions
from mmfa.files.reading import Reading, column_names
from mmfa_core.column_names import EVENT_COLUMNS, ITEM_COLUMNS, USER_COLUMNS, UsualNames, name_key
from mmfa_core.reading.matching import AmbiguousColumnsError, match_columns

_COLUMNS_SHOWN = 60


@dataclass(frozen=True)
class Roles:
    """The roles in one kind of file."""

    usual_names: UsualNames
    required: tuple[str, ...]

    def also(self, **names: Sequence[str]) -> Roles:
        """With further roles, or further names that rank below a role's usual ones."""
        more = {role: (*self.usual_names.get(role, ()), *ranks) for role, ranks in names.items()}
        return Roles({**self.usual_names, **more}, self.required)

    def is_name(self, role: str, cell: str) -> bool:
        return any(name_key(cell) in rank.split() for rank in self.usual_names[role])

    def is_header(self, options: ReadOptions, cells: Sequence[str]) -> bool:
        keys = {name_key(cell) for cell in cells if not cell.strip().isdigit()}
        told = {(role, name_key(name)) for role, name in options.columns if name}
        return all(
            any((role, key) in told for key in keys) or any(keys & set(rank.split()) for rank in self.usual_names[role])
            for role in self.required
        )

    def assign(self, sample: pl.DataFrame, reading: Reading, likely: Mapping[str, str] | None = None) -> dict[str, str]:
        """Each role's column. `likely` ones, as by position in a file with no header, give way only to `--column`."""
        columns = column_names(sample)
        assigned = self.told(columns, reading.options)
        declined = {role for role, name in reading.options.columns if not name}
        for role, name in (likely or {}).items():
            if role not in {*assigned, *declined} and name in columns and name not in assigned.values():
                assigned[role] = name
        open_roles = {role: ranks for role, ranks in self.usual_names.items() if role not in {*assigned, *declined}}
        try:
            assigned = match_columns(sample, open_roles, assigned)
        except AmbiguousColumnsError as error:
            raise reading.error(f"{error}. Choose with --column {error.role}=NAME") from None
        for role in self.required:
            if role not in assigned:
                or_else = ", or pass --no-header if that row is data" if reading.layout.get("header") else ""
                raise reading.error(
                    f"no column is known to be the {role}; the columns are {columns[:_COLUMNS_SHOWN]}. "
                    f"Name it with --column {role}=NAME{or_else}"
                )
        reading.columns = {role: assigned[role] for role in self.usual_names if role in assigned}
        return reading.columns

    def told(self, columns: Sequence[str], options: ReadOptions) -> dict[str, str]:
        # One flag may be meant for another file of the import, so a name that is absent is no error here.
        matches = ((role, find_column(name, columns)) for role, name in options.columns if role in self.usual_names)
        return {role: column for role, column in matches if column}


FEEDBACK_ROLES = Roles(EVENT_COLUMNS, ("user", "item")).also(title=(), id=(), list=())  # only if told
# What Letterboxd, IMDb, Goodreads and the like give a member: the items are described beside the ratings.
PERSONAL_ROLES = Roles(
    {
        **{role: EVENT_COLUMNS[role] for role in ("user", "item", "rating", "timestamp", "event", "value")},
        "item": ("bookid", "const", "letterboxduri", "spotifytrackuri trackuri", *EVENT_COLUMNS["item"][:2], "id"),
        "title": ITEM_COLUMNS["title"],
        "release_date": ("releasedate", "year releaseyear", "originalpublicationyear", "yearpublished"),
    },
    ("item",),
).also(item=("uri", "url", "link", *EVENT_COLUMNS["item"][2:], "name"))
ITEM_ROLES = Roles(ITEM_COLUMNS, ("item",)).also(hidden=("hidden", "ishidden"), attributes=("attributes",))
USER_ROLES = Roles(USER_COLUMNS, ("user",)).also(attributes=("attributes",))
TAG_ROLES = Roles({"item": (*ITEM_COLUMNS["item"][:2], "item"), "tag": ("tag",)}, ("item", "tag"))


def positions(roles: Sequence[str]) -> dict[str, str]:
    """The columns of a file without a header, which are called 1, 2, 3..., if they have these roles in turn."""
    return {role: str(number) for number, role in enumerate(roles, 1)}


def find_column(name: str, columns: Sequence[str]) -> str | None:
    if name in columns:
        return name
    return next((column for column in columns if name_key(column) == name_key(name) != ""), None)


def check_told_columns(options: ReadOptions, readings: Sequence[Reading]) -> None:
    """Refuse a `--column` that none of the files read had any use for."""
    roles = list({**FEEDBACK_ROLES.usual_names, **ITEM_ROLES.usual_names})
    used = [pair for reading in readings for pair in reading.columns.items()]
    for role, name in options.columns:
        if role not in roles:
            raise InvalidInputError(f"--column {role}={name}: the roles are {', '.join(roles)}")
        if name and not find_column(name, [column for taken, column in used if taken == role]):
            raise InvalidInputError(f"--column {role}={name}: no file that needs a {role} has a column {name!r}")

"""Which column is the user, the item, the rating and so on."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mmfa.errors import InvalidInputError
from mmfa.files.options import ReadOptions
from mmfa.files.reading import Reading

_PEOPLE = "user customer client member account visitor viewer reader reviewer shopper buyer person profile player"
_THINGS = "item movie product film book article song track video show anime game content listing recipe"


def _ids(nouns: str) -> str:
    return " ".join(f"{noun}{suffix}" for noun in nouns.split() for suffix in ("id", "no", "number", "key", "code"))


# For each role, its usual names from the surest to the least sure. Two names of one rank are ambiguous.
_USER = ("user userid", f"{_ids(_PEOPLE)} uid", f"{_PEOPLE} username login", "email sessionid")
_ITEM = ("itemid", f"{_ids(_THINGS)} iid sku asin isbn", "item")


@dataclass(frozen=True)
class Roles:
    """The roles in one kind of file."""

    usual_names: Mapping[str, Sequence[str]]
    required: tuple[str, ...]

    def is_header(self, options: ReadOptions, cells: Sequence[str]) -> bool:
        keys = {_key(cell) for cell in cells if not cell.strip().isdigit()}
        told = {(role, _key(name)) for role, name in options.columns if name}
        return all(
            any((role, key) in told for key in keys) or any(keys & set(rank.split()) for rank in self.usual_names[role])
            for role in self.required
        )

    def assign(self, columns: Sequence[str], reading: Reading, by_position: Sequence[str] = ()) -> dict[str, str]:
        """Each role's column: the one named with `--column`, or else found by its name or its position."""
        assigned = self._told(columns, reading.options)
        declined = {role for role, name in reading.options.columns if not name}
        for role in self.usual_names:
            if role not in assigned and role not in declined:
                free = [name for name in columns if name not in assigned.values()]
                position = str(by_position.index(role) + 1) if role in by_position else None
                if found := position if position in free else self._by_name(role, free, reading):
                    assigned[role] = found
        for role in self.required:
            if role not in assigned:
                raise reading.error(
                    f"no column is known to be the {role}; the columns are {list(columns[:20])}. Name it with "
                    f"--column {role}=NAME, or pass --no-header if that row is data"
                )
        reading.columns = {role: assigned[role] for role in self.usual_names if role in assigned}
        return reading.columns

    def _told(self, columns: Sequence[str], options: ReadOptions) -> dict[str, str]:
        # One flag may be meant for the other file of the import, so a name that is absent is no error here.
        matches = ((role, find_column(name, columns)) for role, name in options.columns if role in self.usual_names)
        return {role: column for role, column in matches if column}

    def _by_name(self, role: str, columns: Sequence[str], reading: Reading) -> str | None:
        for rank in self.usual_names[role]:
            found = [name for name in columns if _key(name) in rank.split()]
            if len(found) > 1:
                raise reading.error(
                    f"both {found[0]!r} and {found[1]!r} could be the {role}. Choose with --column {role}=NAME"
                )
            if found:
                return found[0]
        return None


RATING_ROLES = Roles(
    {
        "user": _USER,
        "item": (*_ITEM, _THINGS, "title"),
        "rating": (
            "rating",
            "ratings stars star starrating userrating ratingvalue bookrating movierating reviewscore reviewrating",
            "score rate overall grade vote",
        ),
        "timestamp": (
            "timestamp",
            "ts ratedat unixtime unixtimestamp unixreviewtime datetime eventtime ratingdate reviewdate daterated",
            "date createdat created",
            "time updatedat orderdate",
        ),
    },
    required=("user", "item"),
)
ITEM_ROLES = Roles(
    {
        "item": (*_ITEM[:2], "id", "item", _THINGS),
        "title": ("title", " ".join(noun + end for noun in _THINGS.split() for end in ("title", "name")), "name"),
        "release_date": (
            "releasedate",
            "released release publicationdate publishdate published publishedat launchdate",
            "year releaseyear publicationyear yearofpublication",
            "date",
        ),
        "genres": ("genres genre", "categories category"),
        "hidden": ("hidden",),
        "attributes": ("attributes",),
    },
    required=("item",),
)
TAG_ROLES = Roles({"item": _ITEM, "tag": ("tag",)}, required=("item", "tag"))


def find_column(name: str, columns: Sequence[str]) -> str | None:
    if name in columns:
        return name
    return next((column for column in columns if _key(column) == _key(name) != ""), None)


def check_told_columns(options: ReadOptions, readings: Sequence[Reading]) -> None:
    """Refuse a `--column` that none of the files read had any use for."""
    roles = list({**RATING_ROLES.usual_names, **ITEM_ROLES.usual_names})
    used = [pair for reading in readings for pair in reading.columns.items()]
    for role, name in options.columns:
        if role not in roles:
            raise InvalidInputError(f"--column {role}={name}: the roles are {', '.join(roles)}")
        if name and not find_column(name, [column for taken, column in used if taken == role]):
            raise InvalidInputError(f"--column {role}={name}: no file that needs a {role} has a column {name!r}")


def _key(name: str) -> str:
    """`User ID`, `user_id` and `userId` are one name, and so are `Rating` and `Rating (1-5)`."""
    return re.sub(r"\(.*?\)|[\W_]+", "", name[:200].lower())

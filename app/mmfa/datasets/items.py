"""A table as items."""

from __future__ import annotations

import re

import polars as pl

from mmfa.datasets.columns import attributes
from mmfa.datasets.columns import cells as values
from mmfa.datasets.columns.inference import entry_text, infer_types
from mmfa.datasets.columns.roles import ITEM_ROLES
from mmfa.datasets.columns.timestamps import parse_release_dates
from mmfa.domain import limits
from mmfa.domain.attributes import is_storable_name
from mmfa.domain.genres import normalise_genres
from mmfa.files.reading import Fault, Parsed, Reading, Table, column_names
from mmfa.files.records import UNQUOTED_SEPARATOR

# Null is "not said", which leaves what is stored as it is. `attributes` is a JSON object as text.
ITEMS = pl.Schema(
    {
        "item": pl.String(),
        "title": pl.String(),
        "release_date": pl.String(),
        "genres": pl.List(pl.String),
        "hidden": pl.Boolean(),
        "attributes": pl.String(),
    }
)
_YEAR_IN_TITLE = r"[(\[]\s*(1[5-9]\d\d|20\d\d)(?:\s*[-–]\s*\d{0,4})?\s*[)\]]+\s*$"
_GENRE_PREFIX = re.compile(r"(?:genres?|category)[\W_]+(?=\w)", re.IGNORECASE)
_STATE_NAME = re.compile(
    r"(?:is|has|in|on)(?:[\W_]|(?-i:[A-Z]))|(?:available|active|featured|new|adult)$", re.IGNORECASE
)


def read_items(table: Table) -> pl.DataFrame:
    """The good rows, in the file's order, with the columns of `ITEMS`."""
    reading, rows = table.reading, table.whole()
    names = column_names(rows)
    columns = ITEM_ROLES.assign(names, reading, () if table.has_header else _roles_by_position(rows, reading))
    further = [name for name in names if name not in {*columns.values(), *table.unnamed}]
    parsers = {
        "item": lambda column: values.parse_ids(column, reading),
        "title": lambda column: attributes.storable_column(values.as_text(column)),
        "release_date": lambda column: parse_release_dates(column, reading),
        "genres": _parse_genres,
        "hidden": values.parse_truths,
        "attributes": attributes.parse_objects,
    }
    parsed: dict[str, Parsed] = {role: parsers[role](rows[name]) for role, name in columns.items()}
    if "genres" not in columns and (flags := _genre_flags(rows, further, reading)):
        parsed["genres"] = _parse_genres(_flagged_genres(rows, flags))
        further = [name for name in further if name not in flags]
    parsed |= _parse_further(pl.DataFrame([rows[name] for name in further]), table)

    good = reading.good_rows(rows, parsed)
    items = good.select(role for role in ITEMS if role in parsed).match_to_schema(ITEMS, missing_columns="insert")
    cells = pl.DataFrame({name: good[f"+{name}"] for name in further})
    items = items.with_columns(attributes.pack_attributes(cells, items["attributes"]))
    if names == ITEMS.names():  # an export, in which an item without a date has none
        return items
    return items.with_columns(pl.col("release_date").fill_null(pl.col("title").str.extract(_YEAR_IN_TITLE)))


def _roles_by_position(rows: pl.DataFrame, reading: Reading) -> list[str]:
    roles = ["item", "title", "genres"]
    third = rows["3"].drop_nulls() if "3" in rows else pl.Series(dtype=pl.String)
    if third.str.contains(r"\d\d").all() and (len(third) or "4" in rows):
        roles.insert(2, "release_date")
    if not reading.options.columns and reading.layout.get("separator") != UNQUOTED_SEPARATOR:
        read_as = ", ".join(roles[: len(column_names(rows))])
        reading.assume(f"no header, so the columns are read as {read_as}; --column title=3 names another")
    return roles


def _parse_further(rows: pl.DataFrame, table: Table) -> dict[str, Parsed]:
    """Under keys with a plus, since a further column may be called `title` when another is the title."""
    reading = table.reading
    if rows.width > limits.ATTRIBUTES_AN_ITEM:
        raise reading.error(f"it has more than {limits.ATTRIBUTES_AN_ITEM:,} further columns, the limit of attributes")
    if not all(map(is_storable_name, rows.columns)):
        raise reading.error(f"a column's name is empty, unprintable or over {limits.NAME_LENGTH} characters")
    typed = infer_types(rows, reading, typed=table.typed, with_dates=False)
    parsed = {f"+{column.name}": attributes.storable_column(column) for column in typed}
    if parsed:
        reading.layout["attributes"] = {column.name: _kind(column.dtype) for column, _ in parsed.values()}
    return parsed


def _kind(dtype: pl.DataType) -> str:
    if isinstance(dtype, pl.List):
        return "list of texts" if dtype.inner == pl.String else "list of numbers"
    return "number" if dtype.is_numeric() else "true or false" if dtype == pl.Boolean else "text"


def _parse_genres(column: pl.Series) -> Parsed:
    lists = values.parse_lists(column if column.dtype.is_nested() else values.without_missing(values.as_text(column)))
    named = [cell and normalise_genres(entry_text(entry) for entry in cell if entry is not None) for cell in lists]
    genres = pl.Series(column.name, named, pl.List(pl.String))
    unfit = pl.Series([not all(map(is_storable_name, cell or ())) for cell in named], dtype=pl.Boolean)
    return Parsed(
        genres,
        [
            Fault(genres.list.len() > limits.GENRES_AN_ITEM, f"which is more than {limits.GENRES_AN_ITEM} genres"),
            Fault(unfit, f"which has a genre that is unprintable or over {limits.NAME_LENGTH} characters"),
        ],
    )


def _genre_flags(rows: pl.DataFrame, names: list[str], reading: Reading) -> list[str]:
    """The 0/1 columns that stand for genres: those named like `genre_drama`, or else two or more that are no state."""
    if ("genres", "") in reading.options.columns:
        return []
    binary = [name for name in names if _is_binary(rows[name])]
    if prefixed := [name for name in binary if _GENRE_PREFIX.match(name)]:
        return prefixed
    flags = [name for name in binary if not _STATE_NAME.match(name) and not name.isdigit()]
    if len(flags) < 2:
        return []
    reading.assume(f"the 0/1 columns {flags[:20]} are read as genres; --column genres= keeps them as attributes")
    return flags


def _is_binary(column: pl.Series) -> bool:
    if column.dtype.is_nested():
        return False
    text = values.as_text(column).drop_nulls()
    return len(text) > 0 and bool(text.is_in(["0", "1", "0.0", "1.0"]).all())


def _flagged_genres(rows: pl.DataFrame, flags: list[str]) -> pl.Series:
    named = (
        pl.when(values.parse_truths(rows[name]).values).then(pl.lit(_GENRE_PREFIX.sub("", name).replace("_", " ")))
        for name in flags
    )
    return rows.select(pl.concat_list(named).list.drop_nulls()).to_series().alias(flags[0])

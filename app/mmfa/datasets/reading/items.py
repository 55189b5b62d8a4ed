"""A table as items."""

from __future__ import annotations

import re

import polars as pl

from mmfa.datasets.columns import attributes
from mmfa.datasets.columns import cells as values
from mmfa.datasets.columns.ids import parse_ids
from mmfa.datasets.columns.inference import as_declared, entry_text
from mmfa.datasets.columns.roles import Roles, positions
from mmfa.datasets.columns.timestamps import parse_release_dates
from mmfa.datasets.reading.logged_items import items_of_log
from mmfa.datasets.reading.long_tables import one_row_each
from mmfa.datasets.reading.shops import find_item_columns
from mmfa.domain import limits
from mmfa.domain.attributes import is_storable_name
from mmfa.domain.genres import normalise_genres
from mmfa.files.reading import Fault, Parsed, Reading, Table, column_names
from mmfa.files.records import UNQUOTED_SEPARATOR
from mmfa_core.column_names import DECLARED_TYPE, ITEM_COLUMNS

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
    r"(?:is|has|in|on)(?:[\W_]|(?-i:[A-Z]))|(?:available|active|featured|new|adult|published)$|.*\?$", re.IGNORECASE
)


def is_export(table: Table) -> bool:
    return column_names(table.sample) == ITEMS.names()


def read_items(table: Table, is_the_feedback: bool = False) -> pl.DataFrame:
    """The good rows, in the file's order, with the columns of `ITEMS`."""
    reading, rows = table.reading, table.whole()
    rows, columns = items_of_log(table, rows, is_the_feedback) or _items_of_catalogue(table, rows)
    names = column_names(rows)
    further = [name for name in names if name not in {*columns.values(), *table.unnamed}]
    parsers = {
        "item": lambda column: parse_ids(column, reading),
        "title": _parse_titles,
        "release_date": lambda column: parse_release_dates(column, reading),
        "genres": _parse_genres,
        "hidden": values.parse_truths,
        "attributes": attributes.parse_objects,
    }
    parsed: dict[str, Parsed] = {role: parsers[role](rows[name]) for role, name in columns.items()}
    if "genres" not in columns and (flags := _genre_flags(rows, further, reading)):
        parsed["genres"] = _parse_genres(_flagged_genres(rows, flags))
        further = [name for name in further if name not in flags]
    parsed |= attributes.parse_further(rows, further, table)

    good = reading.good_rows(rows, parsed)
    items = good.select(role for role in ITEMS if role in parsed).match_to_schema(ITEMS, missing_columns="insert")
    items = items.with_columns(attributes.pack_attributes(good))
    if is_export(table):  # there, an item without a date has none
        return items
    return items.with_columns(pl.col("release_date").fill_null(pl.col("title").str.extract(_YEAR_IN_TITLE)))


def _items_of_catalogue(table: Table, rows: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, str]]:
    """(the rows that describe items, their columns by role)."""
    reading = table.reading
    likely = None if table.has_header else {"item": "1"}
    item = Roles({"item": ITEM_COLUMNS["item"]}, ("item",)).assign(rows, reading, likely)["item"]
    if (gathered := one_row_each(table, rows, item)) is not None:
        return find_item_columns(gathered, reading, {"item": item})
    return find_item_columns(rows, reading, None if table.has_header else positions(_roles_by_position(rows, reading)))


def _roles_by_position(rows: pl.DataFrame, reading: Reading) -> list[str]:
    roles = ["item", "title", "genres"]
    third = rows["3"].drop_nulls() if "3" in rows else pl.Series(dtype=pl.String)
    if third.str.contains(r"\d\d").all() and (len(third) or "4" in rows):
        roles.insert(2, "release_date")
    is_movielens = reading.layout.get("separator") == UNQUOTED_SEPARATOR and len(column_names(rows)) <= len(roles)
    if not reading.options.columns and not is_movielens:
        read_as = ", ".join(roles[: len(column_names(rows))])
        reading.assume(f"no header, so the columns are read as {read_as}; --column title=3 names another")
    return roles


def _parse_titles(column: pl.Series) -> Parsed:
    titles = values.as_text(column)
    too_long = titles.str.len_chars() > limits.TEXT_LENGTH
    return Parsed(
        titles,
        [
            Fault(too_long, f"which is a title of more than {limits.TEXT_LENGTH:,} characters"),
            Fault(titles.str.contains("\0", literal=True), "which has a NUL character"),
        ],
    )


def _parse_genres(column: pl.Series) -> Parsed:
    if column.dtype == pl.String and (declared := as_declared(column)) is not None:
        column = declared
    distinct, places = column, pl.int_range(len(column), eager=True)
    if not column.dtype.is_nested():  # many items share a cell, which is parsed once
        texts = values.without_missing(values.as_text(column))
        distinct, places = texts.drop_nulls().unique().sort(), texts.rank("dense") - 1
    lists = values.parse_lists(distinct)
    named = [cell and normalise_genres(entry_text(entry) for entry in cell if entry is not None) for cell in lists]
    genres = pl.Series(column.name, named, pl.List(pl.String)).gather(places)
    unfit = pl.Series([not all(map(is_storable_name, cell or ())) for cell in named], dtype=pl.Boolean).gather(places)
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
    flags = [
        name for name in binary if not _STATE_NAME.match(name) and not name.isdigit() and not DECLARED_TYPE.search(name)
    ]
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

"""Items or users that take several rows each: one for each attribute, or one for each genre or tag."""

from __future__ import annotations

import json
import re
import unicodedata

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.timestamps import parse_timestamps
from mmfa.domain import limits
from mmfa.files.reading import LINE, Table, column_names
from mmfa_core.column_names import name_key
from mmfa_core.reading import evidence

_KIND = "feature|property|prop|attribute|attr|field|meta|option|spec|variable|metric|parameter|param"
_NAME_COLUMN = re.compile(f"(?:{_KIND})(?:name|key|code|id|type|label)?|key")
_VALUE_COLUMN = re.compile(f"(?:{_KIND})?(?:values?|val)")
_LIST_COLUMN = re.compile("(?:genre|tag|keyword|label|topic|actor|author|artist)s?|category|categories")
_MOST_CELLS = 100_000_000  # of the table with a column for each attribute, most of which may be empty


def one_row_each(table: Table, rows: pl.DataFrame, id_column: str) -> pl.DataFrame | None:
    """The table with one row an id, or None if it is of neither kind. Then a repeated id is a correction."""
    others = [rows[name] for name in column_names(rows) if name != id_column and name not in table.unnamed]
    ids = rows[id_column]
    if rows.is_empty():
        return None
    if pair := _names_and_values(ids, others, table.has_header):
        return _pivoted(table, rows, id_column, *pair)
    if 4 * ids.n_unique() > 3 * len(ids):
        return None
    varying = [column for column in others if not evidence.determines(ids, column)]
    if len(varying) != 1 or not _LIST_COLUMN.fullmatch(name_key(varying[0].name)):
        return None
    table.reading.assume(f"an id has a row for each {varying[0].name!r}, so these are gathered in a list")
    entries = pl.DataFrame({"id": ids, "entry": as_text(varying[0])})
    lists = entries.group_by("id", maintain_order=True).agg(pl.col("entry").drop_nulls().unique(maintain_order=True))
    return rows.filter(ids.is_first_distinct()).with_columns(lists["entry"].alias(varying[0].name))


def _names_and_values(ids: pl.Series, others: list[pl.Series], has_header: bool) -> tuple[str, str] | None:
    """The two columns that hold attributes' names and their values. If only one says so, the cells must agree."""
    names = [column for column in others if _NAME_COLUMN.fullmatch(name_key(column.name))]
    values = [column for column in others if _VALUE_COLUMN.fullmatch(name_key(column.name))]
    if names and values and (len(others) == 2 or evidence.repeats(ids)):
        return names[-1].name, values[-1].name
    if not evidence.repeats(ids) or (has_header and not names and not values):
        return None
    rest = [column for column in others if not evidence.holds_times(column) and not evidence.determines(ids, column)]
    if len(rest) != 2:
        return None
    name, value = sorted(rest, key=lambda column: (column.name in [each.name for each in values], column.n_unique()))
    are_names = 2 * name.n_unique() <= len(name) and not evidence.holds_numbers(name)
    return (name.name, value.name) if are_names and (has_header or evidence.determines(value, name)) else None


def _pivoted(table: Table, rows: pl.DataFrame, id_column: str, name_column: str, value_column: str) -> pl.DataFrame:
    """Of an attribute's several values the latest counts, or where rows have no time, they make a list."""
    reading, ids = table.reading, rows[id_column]
    rest = [rows[name] for name in column_names(rows) if name not in (id_column, name_column, value_column)]
    times = next((column for column in rest if evidence.holds_times(column.head(1_000))), None)
    own = [column.name for column in rest if column is not times and evidence.determines(ids, column)]
    reading.unused = [column.name for column in rest if column.name not in own]
    reading.assume(f"each row is read as one attribute, which {name_column!r} names and {value_column!r} holds")
    table.typed = False  # one column held all the values, so it could not tell numbers from text

    firsts = pl.DataFrame([rows[name] for name in (id_column, *own, LINE)]).filter(ids.is_first_distinct())
    cells = pl.DataFrame({"id": ids, "name": _in_one_spelling(rows[name_column]), "value": as_text(rows[value_column])})
    if times is not None:
        cells = cells.sort(pl.lit(parse_timestamps(times, reading).values), maintain_order=True)
        cells = cells.unique(["id", "name"], keep="last", maintain_order=True)
    by_name = cells.drop_nulls().unique(maintain_order=True).partition_by("name", maintain_order=True)
    most = min(limits.ATTRIBUTES_AN_ITEM - len(own), _MOST_CELLS // firsts.height)
    if len(by_name) > most:
        reading.assume(f"it has {len(by_name):,} attributes, of which only the {most:,} commonest are read")
        by_name = sorted(by_name, key=len, reverse=True)[:most]
    columns = (_by_id(each, firsts[id_column]) for each in by_name)
    return firsts.hstack(
        [each.alias(f"{each.name} ({name_column})") if each.name in firsts else each for each in columns]
    )


def _in_one_spelling(names: pl.Series) -> pl.Series:
    """`Colour` and `colour` are one attribute, under the spelling that comes first."""
    text, first = as_text(names), dict[str, str]()
    spellings = text.drop_nulls().unique(maintain_order=True).to_list()
    keys = (unicodedata.normalize("NFKC", spelling).casefold().strip(" .:") for spelling in spellings)
    return text.replace(
        {spelling: first.setdefault(key, spelling) for spelling, key in zip(spellings, keys, strict=True)}
    )


def _by_id(cells: pl.DataFrame, ids: pl.Series) -> pl.Series:
    """One attribute's value for each of `ids`."""
    name = cells["name"][0]
    if cells["id"].is_duplicated().any():
        lists = cells.group_by("id").agg("value")
        cells = lists.with_columns(value=pl.Series([json.dumps(entries) for entries in lists["value"].to_list()]))
    return ids.to_frame("id").join(cells, on="id", how="left", maintain_order="left")["value"].alias(name)

"""What is peculiar to MovieLens's files. The rest of them is read as anybody's files are."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.roles import TAG_ROLES
from mmfa.domain import limits
from mmfa.files.options import ReadOptions
from mmfa.files.reading import LINE, Table, column_names
from mmfa.files.sources import Source

# In the order of u.item's 0/1 columns, after the first, which means "unknown".
_GENRES_100K = (
    "Action Adventure Animation Children's Comedy Crime Documentary Drama Fantasy Film-Noir Horror Musical Mystery "
    "Romance Sci-Fi Thriller War Western"
)
_ITEMS_100K = {"1": "item", "2": "title", "3": "release_date"} | {
    str(number): f"genre_{genre}" for number, genre in enumerate(_GENRES_100K.split(), 7)
}
# The files that have no header, with their separator and the names of their columns. Left out of u.item are its
# empty video date and dead IMDb address. 1M's occupations and all ZIP codes are labels that look like numbers.
_HEADERLESS = {
    "u.item": ("|", _ITEMS_100K),
    "u.user": ("|", {"1": "user", "2": "age", "3": "gender", "4": "occupation", "5": "zip:token"}),
    "users.dat": (None, {"1": "user", "2": "gender", "3": "age", "4": "occupation:token", "5": "zip:token"}),
}


def options_for(source: Source | pl.DataFrame, options: ReadOptions) -> ReadOptions:
    """100K's files have no header, so their names say what is in them."""
    name = source.file_name if isinstance(source, Source) else ""
    if name in _HEADERLESS and (separator := _HEADERLESS[name][0]):
        return replace(options, separator=separator, header=False)
    if name == "u.data":
        return replace(options, columns=(("user", "1"), ("item", "2"), *options.columns))
    return options


def with_names(table: Table, source: Source | pl.DataFrame) -> Table:
    """The table with a header, if it is one of MovieLens's files of items or users."""
    if table.has_header or not isinstance(source, Source) or source.file_name not in _HEADERLESS:
        return table
    rows, (_, names) = table.whole(), _HEADERLESS[source.file_name]
    if not names.keys() <= set(rows.columns):
        found = len(column_names(rows))
        raise table.reading.error(f"MovieLens's {source.file_name} has {max(map(int, names))} columns, not {found}")
    return Table.of_batches(table.reading, iter([rows.select(*names, LINE).rename(names)]), typed=False)


def read_tags(table: Table) -> pl.DataFrame:
    """Each item's distinct tags in lower case, the most often given first."""
    counts = []
    for rows in table.batches:
        columns = TAG_ROLES.assign(rows, table.reading, None if table.has_header else {"item": "2", "tag": "3"})
        given = pl.DataFrame({role: as_text(rows[name]) for role, name in columns.items()}).drop_nulls()
        counts.append(given.group_by("item", pl.col("tag").str.to_lowercase()).len())
    tag = pl.col("tag")
    return (
        pl.concat(counts)
        .filter(tag.str.len_chars() <= limits.TEXT_LENGTH, ~tag.str.contains("\0"))
        .group_by("item", "tag")
        .sum()
        .sort("len", "tag", descending=[True, False])
        .group_by("item")
        .agg(tag.head(limits.ATTRIBUTE_LIST_LENGTH))
    )

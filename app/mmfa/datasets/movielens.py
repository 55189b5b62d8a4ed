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
_COLUMNS_100K = {"1": "item", "2": "title", "3": "release_date"} | {
    str(number): f"genre_{genre}" for number, genre in enumerate(_GENRES_100K.split(), 7)
}


def is_100k_items(source: Source | pl.DataFrame) -> bool:
    return isinstance(source, Source) and source.file_name == "u.item"


def options_for(source: Source | pl.DataFrame, options: ReadOptions) -> ReadOptions:
    """100K's files have no header, so their names say what is in them."""
    if is_100k_items(source):
        return replace(options, separator="|", header=False)
    if isinstance(source, Source) and source.file_name == "u.data":
        return replace(options, columns=(("user", "1"), ("item", "2"), *options.columns))
    return options


def name_columns(table: Table) -> Table:
    """100K's u.item with a header, and without its empty video date and dead IMDb address."""
    rows = table.whole()
    if not _COLUMNS_100K.keys() <= set(rows.columns):
        raise table.reading.error(f"MovieLens 100K's u.item has 24 columns, not {len(column_names(rows))}")
    return Table(table.reading, iter([rows.select(*_COLUMNS_100K, LINE).rename(_COLUMNS_100K)]))


def read_tags(table: Table) -> pl.DataFrame:
    """Each item's distinct tags in lower case, the most often given first."""
    counts = []
    for rows in table.batches:
        columns = TAG_ROLES.assign(column_names(rows), table.reading, () if table.has_header else ("", "item", "tag"))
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

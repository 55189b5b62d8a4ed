"""What is peculiar to the catalogues that shops and other recommenders export."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from mmfa.datasets.columns.attributes import with_object_columns
from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.roles import ITEM_ROLES, Roles, find_column
from mmfa.domain import limits
from mmfa.files.reading import Reading, column_names
from mmfa_core.column_names import name_key


def find_item_columns(
    rows: pl.DataFrame, reading: Reading, likely: Mapping[str, str] | None
) -> tuple[pl.DataFrame, dict[str, str]]:
    """(the rows that describe items, their columns by role)."""
    columns = _roles_for(rows).assign(rows, reading, likely)
    plain_id = find_column("id", column_names(rows))
    is_guessed_sku = name_key(columns["item"]) == "sku" and "item" not in dict(reading.options.columns)
    if plain_id and is_guessed_sku and rows[columns["item"]].has_nulls():  # a shop need not give every product one
        reading.assume(f"some rows have no {columns['item']!r}, so {plain_id!r} is read as the item")
        columns["item"] = plain_id
    if name_key(columns["item"]) == "handle" and "title" in columns:
        rows = _without_variants(rows, reading)
    return rows, columns


def _roles_for(rows: pl.DataFrame) -> Roles:
    roles, keys = with_object_columns(ITEM_ROLES, rows), set(map(name_key, rows.columns))
    if "class:token_seq" in rows:  # RecBole's
        roles = roles.also(genres=["class"])
    if {"ishidden", "labels"} <= keys:  # Gorse's, whose comment is a title or a description
        roles = roles.also(release_date=["timestamp"])
        comment = find_column("comment", rows.columns)
        if comment and not (as_text(rows[comment]).str.len_chars() > limits.TEXT_LENGTH).any():
            roles = roles.also(title=["comment"])
    return roles


def _without_variants(rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Shopify gives a product's further variants and images rows of their own, which have no title."""
    further = rows[reading.columns["title"]].is_null() & ~rows[reading.columns["item"]].is_first_distinct()
    if further.any():
        reading.assume(f"left out the rows of products' further variants and images: {further.sum():,}")
    return rows.filter(~further)

"""What is peculiar to the catalogues that shops and other recommenders export."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from mmfa.datasets.columns.attributes import with_object_columns
from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.roles import FEEDBACK_ROLES, ITEM_ROLES, Roles, find_column
from mmfa.domain import limits
from mmfa.files.reading import LINE, Reading, column_names
from mmfa_core.column_names import LINE_TITLE_NAMES, QUANTITY_NAMES, name_key

_OF_THE_PRODUCT = ("price", "brand", "vendor", "category", "colour", "color", "size")  # how their names end


def find_item_columns(
    rows: pl.DataFrame, reading: Reading, by_position: Mapping[str, str] | None
) -> tuple[pl.DataFrame, dict[str, str]]:
    """(the rows that describe items, their columns by role)."""
    roles, is_order_lines = _roles_for(rows), _is_order_lines(rows, reading)
    columns = (roles.also(title=LINE_TITLE_NAMES) if is_order_lines else roles).assign(rows, reading, by_position)
    if is_order_lines:
        return _products_of_lines(rows, reading), columns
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


def _is_order_lines(rows: pl.DataFrame, reading: Reading) -> bool:
    names = column_names(rows)
    has_quantity = any(name_key(name) in QUANTITY_NAMES for name in names)
    return has_quantity and FEEDBACK_ROLES.is_header(replace(reading.options, columns=()), names)


def _products_of_lines(rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """One row a product, with its commonest title, price and the like, and nothing that belongs to an order."""
    item, names = reading.columns["item"], column_names(rows)
    roles = [name for role, name in reading.columns.items() if role != "release_date"]
    kept = [name for name in names if name in roles or name_key(name).endswith(_OF_THE_PRODUCT)]
    reading.columns.pop("release_date", None)
    reading.unused = [name for name in names if name not in kept]
    reading.assume("it holds order lines, so each product gets the commonest title and price of its lines")
    commonest = (pl.col(name).drop_nulls().mode().sort().first() for name in kept if name != item)
    return rows.drop_nulls(item).group_by(item, maintain_order=True).agg(*commonest, pl.col(LINE).first())


def _without_variants(rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Shopify gives a product's further variants and images rows of their own, which have no title."""
    further = rows[reading.columns["title"]].is_null() & ~rows[reading.columns["item"]].is_first_distinct()
    if further.any():
        reading.assume(f"left out the rows of products' further variants and images: {further.sum():,}")
    return rows.filter(~further)

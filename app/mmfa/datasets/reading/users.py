"""A table as users and their attributes."""

from __future__ import annotations

import polars as pl

from mmfa.datasets.columns.attributes import pack_attributes, parse_further, parse_objects, with_object_columns
from mmfa.datasets.columns.ids import parse_ids
from mmfa.datasets.columns.roles import USER_ROLES
from mmfa.datasets.reading.long_tables import one_row_each
from mmfa.files.reading import Table, column_names

USERS = pl.Schema({"user": pl.String(), "attributes": pl.String()})  # a JSON object as text


def read_users(table: Table) -> pl.DataFrame:
    """The good rows, in the file's order, with the columns of `USERS`."""
    reading, rows = table.reading, table.whole()
    if not table.has_header:
        reading.assume("no header, so the first column is read as the user, and the attributes are called 2, 3...")
    columns = with_object_columns(USER_ROLES, rows).assign(rows, reading, None if table.has_header else {"user": "1"})
    if (gathered := one_row_each(table, rows, columns["user"])) is not None:
        rows, columns = gathered, USER_ROLES.assign(gathered, reading, {"user": columns["user"]})
    further = [name for name in column_names(rows) if name not in {*columns.values(), *table.unnamed}]
    parsed = {"user": parse_ids(rows[columns["user"]], reading)}
    if "attributes" in columns:
        parsed["attributes"] = parse_objects(rows[columns["attributes"]])
    good = reading.good_rows(rows, parsed | parse_further(rows, further, table))
    return good.select("user", pack_attributes(good))

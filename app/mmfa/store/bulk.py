"""Moving many rows at once: what the imports and exports of ratings, events, items and users share."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, Self

import polars as pl
import sqlalchemy as sa

from mmfa.domain import limits
from mmfa.errors import InvalidInputError
from mmfa.store.database import Change, read_state
from mmfa.store.dialects import dialect_of
from mmfa.store.tables import users

Row = dict[str, Any]
Query = sa.Select[*tuple[Any, ...]]

BATCH_ROWS = 10_000  # of users or items, whose rows may be long
_FRAME_ROWS = 100_000
_FEWEST_FOR_REBUILD = 100_000
_VALUES_A_LOOKUP = 100_000

canonical_json = json.JSONEncoder(sort_keys=True).encode


class Edit(NamedTuple):
    """The fields of an item or a user, as they are and as they are to be."""

    key: int
    before: Row
    after: Row


class Plan(NamedTuple):
    """What a file would do to the items or the users. Its batches are worked out as they are read, and only once."""

    table: sa.Table
    new_rows: Iterator[pl.DataFrame]
    edits: Iterator[list[Edit]]

    def sizes(self) -> tuple[int, int]:
        """How many rows it would add and update."""
        return sum(map(len, self.new_rows)), sum(map(len, self.edits))


def insert_rows(connection: sa.Connection, table: sa.Table, rows: pl.DataFrame) -> None:
    """JSON columns hold JSON as text."""
    if rows.height:
        dialect_of(connection).insert_rows(connection, table, rows)


def among(
    connection: sa.Connection, column: sa.ColumnElement[Any], values: pl.Series
) -> Iterator[sa.ColumnElement[bool]]:
    """`column IN values` as several conditions, each of which binds its share of the values as one parameter."""
    for start in range(0, len(values), _VALUES_A_LOOKUP):
        yield dialect_of(connection).among(column, values.slice(start, _VALUES_A_LOOKUP).to_list())


def frame_of(rows: Sequence[Any], schema: pl.Schema) -> pl.DataFrame:
    columns = zip(*rows, strict=True) if rows else [()] * len(schema)
    return pl.DataFrame([pl.Series(name, cells, schema[name]) for name, cells in zip(schema, columns, strict=True)])


def frames_of(connection: sa.Connection, query: Query, schema: pl.Schema) -> Iterator[pl.DataFrame]:
    """The query's rows in batches, after an empty one."""
    yield schema.to_frame()
    for rows in connection.execute(query.execution_options(yield_per=_FRAME_ROWS)).partitions():
        yield frame_of(rows, schema)


def frame_among(
    connection: sa.Connection,
    query: Query,
    schema: pl.Schema,
    column: sa.ColumnElement[Any],
    values: pl.Series,
) -> pl.DataFrame:
    """Those of the query's rows whose `column` is among the values."""
    shares = (frames_of(connection, query.where(share), schema) for share in among(connection, column, values))
    return pl.concat(chain([schema.to_frame()], *shares))


def keys_of(connection: sa.Connection, table: sa.FromClause, ids: pl.Series) -> pl.Series:
    """The key of each user or item, or null if there is none."""
    schema = pl.Schema({"id": pl.String, "key": pl.Int64})
    known = frame_among(connection, sa.select(table.c.id, table.c.key), schema, table.c.id, ids)
    return ids.to_frame("id").join(known, on="id", how="left", maintain_order="left")["key"]


def latest_ids(connection: sa.Connection, table: sa.Table, most: int) -> pl.Series:
    """Of the users or the items, the newest first."""
    query = sa.select(table.c.id).order_by(table.c.key.desc()).limit(most)
    return pl.Series(connection.scalars(query).all(), dtype=pl.String)


def last_key(connection: sa.Connection, table: sa.Table) -> int:
    """Keys only grow, so whatever is added from now on has a larger one."""
    return connection.execute(sa.select(sa.func.max(table.c.key))).scalar() or 0


def stamp(change: Change, table: sa.Table, keys: pl.Series) -> None:
    """Record that the ratings of these users or items have changed."""
    column = table.c.get("rated_revision", table.c.revision)
    for share in among(change.connection, table.c.key, keys):
        change.connection.execute(
            table.update().where(share, column != change.revision).values({column: change.revision})
        )


def rows_by_key(connection: sa.Connection, table: sa.Table, fields: Sequence[str], keys: list[int]) -> dict[int, Row]:
    """These fields of some items or users. `attributes` is a dictionary even if it is stored as NULL."""
    query = sa.select(table.c.key, *table.c[tuple(fields)]).where(dialect_of(connection).among(table.c.key, keys))
    rows = {key: dict(zip(fields, values, strict=True)) for key, *values in connection.execute(query)}
    return {key: row | {"attributes": row["attributes"] or {}} for key, row in rows.items()}


def edits_of(
    connection: sa.Connection,
    table: sa.Table,
    given: pl.DataFrame,
    fields: Sequence[str],
    merge: Callable[[Row, Row], Row],
) -> Iterator[list[Edit]]:
    """In batches, the rows that differ from `merge(stored, given)`, of those that have a given `key`."""
    for batch in given.iter_slices(BATCH_ROWS):
        by_key = {row["key"]: row for row in batch.iter_rows(named=True)}
        stored = rows_by_key(connection, table, fields, list(by_key))
        edits = (Edit(key, row, merge(row, by_key[key])) for key, row in stored.items())
        yield [edit for edit in edits if not is_same(edit.before, edit.after)]


def apply_edits(change: Change, table: sa.Table, edits: Sequence[Edit]) -> None:
    no_attributes: Row | None = None if table.c.attributes.nullable else {}
    updates = [
        after | {"attributes": after["attributes"] or no_attributes, "target": key, "revision": change.revision}
        for key, _, after in edits
    ]
    if updates:
        change.connection.execute(table.update().where(table.c.key == sa.bindparam("target")), updates)


def is_same(one: Any, other: Any) -> bool:
    """Whether two values are alike as JSON, whatever the order of their members. To Python, True equals 1."""
    return bool(one == other) and canonical_json(one) == canonical_json(other)


def merged_attributes(stored: Row, given: str, owner: str) -> Row:
    """`given` is JSON text. Its attributes replace those of the same names, and the others stay."""
    merged: Row = stored | json.loads(given)
    if len(merged) > limits.ATTRIBUTES_AN_ITEM:
        raise InvalidInputError(f"{owner} would have over {limits.ATTRIBUTES_AN_ITEM:,} attributes")
    return merged


class FeedbackWriter:
    """Inserts about `incoming` ratings or events, and stamps their users."""

    def __init__(self, change: Change, table: sa.Table, incoming: int) -> None:
        self.change, self._table = change, table
        by_item = [index for index in table.indexes if "item_key" in index.columns]
        self._rebuilt = by_item if self._is_worth_rebuilding(incoming) else []

    def __enter__(self) -> Self:
        for index in self._rebuilt:
            index.drop(self.change.connection)
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is None:  # otherwise the rollback brings the index back
            for index in self._rebuilt:
                dialect_of(self.change.connection).build_index(self.change.connection, index)

    def insert(self, rows: pl.DataFrame) -> None:
        insert_rows(self.change.connection, self._table, rows.with_columns(revision=pl.lit(self.change.revision)))
        stamp(self.change, users, rows["user_key"].unique(maintain_order=True))

    def _is_worth_rebuilding(self, incoming: int) -> bool:
        """Sorting all rows by item once is several times faster than filing many of them one by one."""
        if incoming < _FEWEST_FOR_REBUILD:
            return False
        connection = self.change.connection
        if not dialect_of(connection).drops_index_without_blocking_readers and read_state(connection)[1] is not None:
            return False  # a model is being served
        return connection.execute(sa.select(self._table.c.user_key).offset(2 * incoming).limit(1)).first() is None

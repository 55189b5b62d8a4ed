"""Overwriting the fields of items, users and settings so that they can be restored one by one.

For each row that an import changes, the journal holds `{path: [before, after]}`. A *path* names a field, such as
`title`, or a member of one, such as `attributes.price`. None stands for a member that is absent.
"""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.bulk import Edit, Plan, Row
from mmfa.store.database import Change
from mmfa.store.dialects import dialect_of
from mmfa.store.tables import overwritten_fields as journal

Changes = dict[str, list[Any]]


def carry_out(change: Change, plan: Plan) -> tuple[int, int]:
    """Returns how many rows were added and updated."""
    added = updated = 0
    for rows in plan.new_rows:
        bulk.insert_rows(change.connection, plan.table, rows.with_columns(revision=pl.lit(change.revision)))
        added += rows.height
    for edits in plan.edits:
        record_edits(change, plan.table.name, edits)
        bulk.apply_edits(change, plan.table, edits)
        updated += len(edits)
    return added, updated


def record_edits(change: Change, subject: str, edits: Sequence[Edit]) -> None:
    rows = pl.DataFrame({"key": [edit.key for edit in edits], "changes": [json.dumps(changes_of(e)) for e in edits]})
    rows = rows.with_columns(subject=pl.lit(subject), import_revision=pl.lit(change.revision))
    bulk.insert_rows(change.connection, journal, rows)


def take_changes(connection: sa.Connection, subject: str, revision: int) -> Iterator[dict[int, Changes]]:
    """Remove an import's entries from the journal, and yield them by key, in batches."""
    own, last_key = (journal.c.subject == subject, journal.c.import_revision == revision), -1
    query = sa.select(journal.c.key, journal.c.changes).where(*own).order_by(journal.c.key).limit(bulk.BATCH_ROWS)
    while batch := dict(connection.execute(query.where(journal.c.key > last_key)).all()):
        yield batch
        last_key = max(batch)
    connection.execute(journal.delete().where(*own))


def restorations(
    connection: sa.Connection, subject: str, revision: int, changes: Mapping[int, Changes], stored: Mapping[int, Row]
) -> tuple[list[Edit], int]:
    """The edits that take an import's changes back, and how many rows keep a field that has changed since."""
    later_entries, edits, left = _later_entries(connection, subject, revision, list(stored)), [], Counter[int]()
    for key, row in stored.items():
        restored = row
        for path, (before, after) in changes[key].items():
            overwriter = next((entry for entry in later_entries[key] if path in entry["changes"]), None)
            if overwriter is None and bulk.is_same(_value_at(row, path), after):
                restored = _with_value(restored, path, before)
                continue
            left[key] += 1
            if overwriter is not None and bulk.is_same(overwriter["changes"][path][0], after):
                _bequeath(connection, overwriter, path, before)
        if restored is not row:
            edits.append(Edit(key, row, restored))
    return edits, len(left)


def _later_entries(connection: sa.Connection, subject: str, revision: int, keys: list[int]) -> dict[int, list[Row]]:
    """What later imports did to these rows, the earliest first."""
    is_later = journal.c.subject == subject, journal.c.import_revision > revision
    query = journal.select().where(*is_later, dialect_of(connection).among(journal.c.key, keys))
    by_key = defaultdict(list)
    for entry in connection.execute(query.order_by(journal.c.import_revision)).mappings():
        by_key[entry["key"]].append(dict(entry))
    return by_key


def _bequeath(connection: sa.Connection, entry: Row, path: str, value: Any) -> None:
    """Make a later import restore this value, or undoing it would bring back that of an import already undone."""
    entry["changes"][path][0] = value
    identity = {column.name: entry[column.name] for column in journal.primary_key}
    connection.execute(journal.update().filter_by(**identity).values(changes=entry["changes"]))


def changes_of(edit: Edit) -> Changes:
    paths = dict.fromkeys([*_paths(edit.before), *_paths(edit.after)])
    pairs = {path: [_value_at(edit.before, path), _value_at(edit.after, path)] for path in paths}
    return {path: pair for path, pair in pairs.items() if not bulk.is_same(*pair)}


def _paths(row: Row) -> Iterator[str]:
    for field, value in row.items():
        yield from (f"{field}.{member}" for member in value) if isinstance(value, dict) else [field]


def _value_at(row: Row, path: str) -> Any:
    field, dot, member = path.partition(".")
    return row[field].get(member) if dot else row[field]


def _with_value(row: Row, path: str, value: Any) -> Row:
    field, dot, member = path.partition(".")
    if dot:
        value = {name: each for name, each in (row[field] | {member: value}).items() if each is not None}
    return row | {field: value}

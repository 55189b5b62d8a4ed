"""Taking an import back. Whatever has been changed or come into use since then stays, and is counted."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile

import polars as pl
import sqlalchemy as sa

from mmfa.domain.scale import reset_imported_range
from mmfa.errors import ConflictError
from mmfa.store import bulk, tables
from mmfa.store.catalogue import bulk_items
from mmfa.store.catalogue.items import drop_items
from mmfa.store.database import Change, clock
from mmfa.store.imports import choices, fields, journal
from mmfa.store.log import bulk_users, deletion
from mmfa.store.log.users import drop_users
from mmfa.store.tables import aliases, events, items, overwritten_fields, overwritten_ratings, ratings, users

_RATING_FIELDS = ("rating", "timestamp", "revision")


@dataclass
class Undone:
    """Counts by kind: events, ratings, items, users and settings."""

    number: int
    later_imports: list[int]  # those that stand
    removed: Counter[str] = field(default_factory=Counter)
    restored: Counter[str] = field(default_factory=Counter)
    left: Counter[str] = field(default_factory=Counter)


def undo_import(change: Change, number: int) -> Undone:
    connection, entry = change.connection, journal.get_import(change.connection, number)
    if entry.undone_at is not None:
        raise ConflictError(f"Import {number} has been undone already")
    if entry.undoable_until(now := clock(connection)) is None:
        raise ConflictError(f"Import {number} is over {journal.UNDOABLE_DAYS} days old, so it can no longer be undone")
    connection.execute(tables.imports.update().filter_by(number=number).values(undone_at=now))
    latest = journal.latest_imports(connection)
    undone = Undone(number, [each.number for each in latest[::-1] if each.number > number and not each.undone_at])

    _undo_events(change, entry, undone)
    _undo_ratings(change, entry, undone)
    _restore_fields(change, entry, undone, items, bulk_items.FIELDS)
    _restore_fields(change, entry, undone, users, bulk_users.FIELDS)
    _restore_choices(change, entry, undone)
    connection.execute(aliases.delete().filter_by(import_revision=entry.revision))
    # An import that was undone earlier may have had to leave items or users to this one.
    none_stands_after = takewhile(lambda each: each.undone_at is not None, latest)
    _remove_unused(change, entry, undone, [entry, *none_stands_after])
    return undone


def _undo_events(change: Change, entry: journal.Import, undone: Undone) -> None:
    undone.removed["events"] = deletion.delete_events(change, events.c.revision == entry.revision)
    if entry.counts.get("events_completed"):
        completed = events.update().filter_by(completed_revision=entry.revision)
        emptying = completed.values(order_id=None, revenue=None, completed_revision=None)
        owners = change.connection.scalars(emptying.returning(events.c.user_key)).all()
        deletion.mark_rewritten(change, pl.Series(owners, dtype=pl.Int64).unique())
        undone.restored["events"] = len(owners)


def _undo_ratings(change: Change, entry: journal.Import, undone: Undone) -> None:
    if not (written := entry.counts.get("ratings_added", 0) + entry.counts.get("ratings_replaced", 0)):
        return
    execute, saved = change.connection.execute, overwritten_ratings
    _bequeath_ratings(change.connection, entry.revision)
    is_own, is_as_imported = saved.c.import_revision == entry.revision, ratings.c.revision == entry.revision
    execute(saved.delete().where(is_own, ~sa.exists().where(_same_pair(ratings, saved), is_as_imported)))
    deleted = deletion.delete_ratings(change, is_as_imported)
    earlier = sa.select(*saved.c[tuple(ratings.c.keys())]).where(is_own)
    execute(ratings.insert().from_select(ratings.c.keys(), earlier))
    restored = execute(saved.delete().where(is_own)).rowcount
    undone.removed["ratings"], undone.restored["ratings"] = deleted - restored, restored
    undone.left["ratings"] = written - deleted
    reset_imported_range(change.connection)


def _bequeath_ratings(connection: sa.Connection, revision: int) -> None:
    """Where a later import has replaced a rating of this one, undoing that must bring back what was before both."""
    later, own = overwritten_ratings, overwritten_ratings.alias()
    is_before_both = _same_pair(own, later), own.c.import_revision == revision
    inherited = {name: own.c[name] for name in _RATING_FIELDS}
    connection.execute(later.update().where(later.c.revision == revision, *is_before_both).values(inherited))
    connection.execute(later.delete().where(later.c.revision == revision))


def _same_pair(one: sa.FromClause, other: sa.FromClause) -> sa.ColumnElement[bool]:
    return sa.and_(one.c.user_key == other.c.user_key, one.c.item_key == other.c.item_key)


def _restore_fields(
    change: Change, entry: journal.Import, undone: Undone, table: sa.Table, names: tuple[str, ...]
) -> None:
    for changes in fields.take_changes(change.connection, table.name, entry.revision):
        stored = bulk.rows_by_key(change.connection, table, names, list(changes))
        edits, left = fields.restorations(change.connection, table.name, entry.revision, changes, stored)
        bulk.apply_edits(change, table, edits)
        undone.restored[table.name] += len(edits)
        undone.left[table.name] += left


def _restore_choices(change: Change, entry: journal.Import, undone: Undone) -> None:
    for changes in fields.take_changes(change.connection, choices.SUBJECT, entry.revision):
        stored = {choices.KEY: choices.read_choices(change.connection)}
        edits, _ = fields.restorations(change.connection, choices.SUBJECT, entry.revision, changes, stored)
        for edit in edits:
            choices.write_choices(change, edit)
            undone.restored["settings"] = len(fields.changes_of(edit))
        undone.left["settings"] = len(changes[choices.KEY]) - undone.restored["settings"]


def _remove_unused(change: Change, entry: journal.Import, undone: Undone, adders: list[journal.Import]) -> None:
    """Of the items and users that these imports added, delete those that nothing else has touched."""
    connection = change.connection
    uses = {
        items: (ratings.c.item_key, events.c.item_key),
        users: (ratings.c.user_key, events.c.user_key, aliases.c.user_key),
    }
    for table, drop in ((items, drop_items), (users, drop_users)):
        is_unused = [~sa.exists().where(column == table.c.key) for column in uses[table]]
        was_overwritten = sa.exists().where(
            overwritten_fields.c.subject == table.name, overwritten_fields.c.key == table.c.key
        )
        untouched = sa.select(table.c.key).where(*is_unused, ~was_overwritten, ~table.c.edited)
        for adder in adders:
            keys = connection.scalars(untouched.where(adder.added(table))).all()
            for first in range(0, len(keys), bulk.BATCH_ROWS):
                drop(change, keys[first : first + bulk.BATCH_ROWS])
            undone.removed[table.name] += len(keys)
        remaining = sa.select(sa.func.count()).where(entry.added(table))
        undone.left[table.name] += connection.execute(remaining).scalar_one()

"""Which items have changed since a revision."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from mmfa.store.database import Change, Database
from mmfa.store.preferences import read_preference, write_preference
from mmfa_core.arrays import Integers

_EDITED, _RATED, _DELETED = range(3)
_CHANGES = f"""SELECT {_EDITED}, key, revision FROM items WHERE revision > ?
    UNION ALL SELECT {_RATED}, key, rated_revision FROM items WHERE rated_revision > ?
    UNION ALL SELECT {_DELETED}, key, revision FROM deleted_items WHERE revision > ?"""
_FEW = 500
_UNANSWERED, _MOST_UNANSWERED = "unanswered_revisions", 16  # bounded, since a killed server leaves its entry


class ItemChanges(NamedTuple):
    """Items' keys, ascending."""

    edited: Integers  # added, or changed in any field
    edit_revisions: Integers  # of each of `edited`
    rated: Integers  # a rating of it was written or erased
    deleted: Integers


def read_changes(connection: sa.Connection, since: int) -> ItemChanges:
    return _sorted(connection.execute(sa.text(_CHANGES.replace("?", ":since")), {"since": since}).all())


def few_changes(database: Database, since: int) -> ItemChanges | None:
    """The same in one quick statement, or None if there are many."""
    rows = database.fetch(f"{_CHANGES} LIMIT {_FEW}", [since] * 3)
    return _sorted(rows) if len(rows) < _FEW else None


def unanswered_revisions(connection: sa.Connection) -> list[int]:
    """Of the large batches of items that are stored, but whose senders have not been told so yet."""
    return list(read_preference(connection, _UNANSWERED, []))


def mark_unanswered(change: Change) -> None:
    revisions = [*unanswered_revisions(change.connection), change.revision]
    write_preference(change.connection, _UNANSWERED, revisions[-_MOST_UNANSWERED:])


def mark_answered(change: Change, revision: int) -> None:
    """A change of its own, so that every worker's next request notices."""
    revisions = [other for other in unanswered_revisions(change.connection) if other != revision]
    write_preference(change.connection, _UNANSWERED, revisions)


def _sorted(rows: Sequence[Any]) -> ItemChanges:
    kinds, keys, revisions = np.array(sorted(map(tuple, rows)), np.int64).reshape(-1, 3).T
    return ItemChanges(
        keys[kinds == _EDITED], revisions[kinds == _EDITED], keys[kinds == _RATED], keys[kinds == _DELETED]
    )

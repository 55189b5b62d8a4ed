"""A copy of each user's ratings and events as one blob, which is far quicker to read than their rows.

A blob is an array of `ENTRY`: the ratings, and then the events in the order in which they came. It is valid while its
revision is its user's. An import packs the users whom it adds, and training packs whoever has changed since.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import sqlalchemy as sa

from mmfa.store.dialects import dialect_of
from mmfa.store.tables import packed_histories
from mmfa_core.arrays import Array, Integers
from mmfa_core.ragged import starts_of

# `item` and `type` are keys, and `number` is a rating or an event's value. NaN stands for NULL.
ENTRY = np.dtype([("time", "<f8"), ("item", "<i4"), ("type", "<i4"), ("number", "<f4")])
RATING = 0  # the `type` of a row of `ratings`; the keys of events' types start at 1


def entries_of(**fields: Array | int) -> Array:
    entries = np.empty(np.shape(fields["item"]), ENTRY)
    for name, column in fields.items():
        entries[name] = column
    return entries


def pack(entries: Array, owners: Integers, user_count: int) -> list[bytes]:
    """A blob for each user. `owners` are numbers below `user_count`, and each user's entries keep their order."""
    data = entries.take(np.argsort(owners, kind="stable")).tobytes()
    starts = starts_of(np.bincount(owners, minlength=user_count)) * ENTRY.itemsize
    return [data[first:last] for first, last in pairwise(starts.tolist())]


def unpack(blobs: Sequence[bytes]) -> tuple[Integers, Array]:
    """Where each user's entries start, and the entries."""
    return starts_of(list(map(len, blobs))) // ENTRY.itemsize, np.frombuffer(b"".join(blobs), ENTRY)


def store_packed(connection: sa.Connection, rows: Sequence[tuple[int, int, bytes]]) -> None:
    """Each row is a user's key, their revision and their blob."""
    dialect, keys = dialect_of(connection), [row[0] for row in rows]
    connection.execute(packed_histories.delete().where(dialect.among(packed_histories.c.user_key, keys)))
    dialect.insert_blobs(connection, packed_histories, rows)

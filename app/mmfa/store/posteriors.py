"""Users' stored posteriors, each with the events behind it. One is valid until its user changes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sqlalchemy as sa

from mmfa.store.database import Database
from mmfa.store.packed_events import pack_events
from mmfa.store.tables import user_posteriors, users
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import Events

_STORED = np.dtype("<f4")
_USERS_A_READ = 8192


def store_posteriors(
    database: Database, version: int, revision: int, keys: Integers, table: Floats, events: Events
) -> None:
    """For ascending keys. It may be repeated, and it leaves out users who were erased or changed after `revision`."""
    span, table = (int(keys[0]), int(keys[-1])), table.astype(_STORED, copy=False)
    packed = zip(keys.tolist(), table, pack_events(events), strict=True)
    with database.write_in_turn() as connection:
        unchanged = sa.select(users.c.key).where(users.c.key.between(*span), users.c.revision <= revision)
        valid = set(connection.scalars(unchanged))
        earlier = user_posteriors.delete().filter_by(version=version).where(user_posteriors.c.user_key.between(*span))
        connection.execute(earlier)
        rows = [(version, key, row.tobytes(), blob) for key, row, blob in packed if key in valid]
        database.dialect.insert_blobs(connection, user_posteriors, rows)


def parse_posterior(stored: bytes) -> Floats:
    return np.frombuffer(stored, _STORED).astype(np.float32)


def posterior_means(
    connection: sa.Connection, version: int, revision: int, width: int
) -> Iterator[tuple[Integers, Floats]]:
    """The valid posteriors' first `width` numbers, with their users' keys, in batches."""
    head = sa.func.substr(user_posteriors.c.posterior, 1, width * _STORED.itemsize)
    query = (
        sa.select(users.c.key, head)
        .join_from(user_posteriors, users, users.c.key == user_posteriors.c.user_key)
        .where(user_posteriors.c.version == version, users.c.revision <= revision)
    )
    for rows in connection.execute(query.execution_options(yield_per=_USERS_A_READ)).partitions():
        keys, heads = zip(*rows, strict=True)
        yield np.array(keys), parse_posterior(b"".join(heads)).reshape(-1, width)

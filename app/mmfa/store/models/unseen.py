"""Which users a model version knows, and what has been stored since the data that it was trained on."""

from __future__ import annotations

import json

import numpy as np
import sqlalchemy as sa

from mmfa.store.database import Database
from mmfa.store.tables import events, ratings, user_posteriors, users
from mmfa_core.arrays import Integers


def known_users(connection: sa.Connection, version: int, most: int) -> Integers:
    """The keys of users who had feedback when the version was trained. Those who changed last come first."""
    scattered = sa.cast(users.c.key, sa.BigInteger) * 2654435761 % 2**32  # an import gives all its users one revision
    query = (
        sa.select(users.c.key)
        .join_from(user_posteriors, users, users.c.key == user_posteriors.c.user_key)
        .where(user_posteriors.c.version == version)
        .order_by(users.c.revision.desc(), scattered)
    )
    return np.array(connection.scalars(query.limit(most)).all(), np.int64)


def count_feedback_since(connection: sa.Connection, revision: int, most: int) -> int:
    """Ratings and events, counted up to `most`."""
    changed = sa.select(users.c.key).where(users.c.revision > revision)
    newer = (
        sa.select(table.c.user_key).where(table.c.user_key.in_(changed), table.c.revision > revision)
        for table in (events, ratings)
    )
    counted = sa.union_all(*newer).limit(most).subquery()
    return connection.execute(sa.select(sa.func.count()).select_from(counted)).scalar_one()


def pairs_since(database: Database, user_keys: Integers, revision: int) -> tuple[Integers, Integers]:
    """The user keys and the item keys of these users' pairs whose first feedback was stored after the revision."""
    statement = f"""WITH changed AS (
            SELECT users.key FROM {database.dialect.numbers} AS wanted JOIN users ON users.key = wanted.value
            WHERE users.revision > ?
        )
        SELECT user_key, item_key FROM (
            SELECT user_key, item_key, revision FROM events WHERE user_key IN (SELECT key FROM changed)
            UNION ALL
            SELECT user_key, item_key, coalesce(revision, 0) FROM ratings WHERE user_key IN (SELECT key FROM changed)
        ) AS feedback
        GROUP BY user_key, item_key HAVING min(revision) > ?"""
    found = database.fetch(statement, [json.dumps(user_keys.tolist()), revision, revision])
    pairs = np.array(found, np.int64).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]

"""Importing and exporting many users."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl
import sqlalchemy as sa

from mmfa.store import bulk
from mmfa.store.database import Change
from mmfa.store.log.erased_ids import erased_among
from mmfa.store.log.packed_histories import RATING, entries_of, pack, store_packed
from mmfa.store.log.users import ANY_ID, own_ids, touch_users
from mmfa.store.tables import aliases, users

FIELDS = ("attributes",)
_EXPORTED = pl.Schema({"user": pl.String(), "attributes": pl.String()})


def plan_users(connection: sa.Connection, described: pl.DataFrame, ids: pl.Series) -> bulk.Plan:
    """Store the described users, and create the rest of `ids` bare."""
    keys = bulk.keys_of(connection, ANY_ID, ids)
    rows = pl.DataFrame({"user": ids, "key": keys}).join(described, on="user", how="left", maintain_order="left")
    rows = rows.with_columns(pl.col("attributes").replace("{}", None))
    new = rows.filter(pl.col("key").is_null()).select(id="user", attributes="attributes")
    edits = bulk.edits_of(connection, users, rows.drop_nulls().unique("key", keep="last"), FIELDS, _merge)
    return bulk.Plan(users, new.iter_slices(bulk.BATCH_ROWS), edits)


def with_own_ids(connection: sa.Connection, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows, with each alias in the column `user` replaced by the id of its user."""
    if connection.execute(sa.select(aliases.c.id).limit(1)).first() is None:
        return rows
    given = rows["user"].drop_nulls().unique().to_list()
    return rows.with_columns(pl.col("user").replace(given, own_ids(connection, given)))


def all_aliases(connection: sa.Connection) -> dict[str, str]:
    """The id of each alias's user."""
    query = sa.select(aliases.c.id, users.c.id).join_from(aliases, users, users.c.key == aliases.c.user_key)
    return dict(connection.execute(query.order_by(aliases.c.id)).all())


def free_aliases(connection: sa.Connection, given: Mapping[str, str]) -> dict[str, str]:
    """Those of the aliases whose id is nobody's yet, unless they or their user were erased for ever."""
    keys = bulk.keys_of(connection, ANY_ID, pl.Series(list(given), dtype=pl.String))
    erased, owners = erased_among(connection, [*given, *given.values()]), set(given.values())
    untaken = (pair for pair, key in zip(given.items(), keys, strict=True) if key is None and pair[0] not in owners)
    return dict(filter(erased.isdisjoint, untaken))


def add_aliases(change: Change, free: Mapping[str, str]) -> None:
    """A user who has nothing but aliases is created."""
    keys = touch_users(change, free.values())
    rows = pl.DataFrame({"id": list(free), "user_key": [keys[user] for user in free.values()]})
    bulk.insert_rows(change.connection, aliases, rows.with_columns(import_revision=pl.lit(change.revision)))


def pack_new_users(change: Change, last_user: int, ratings: pl.DataFrame, events: pl.DataFrame) -> None:
    """Pack the histories of the rows' users whose keys come after `last_user`. The rows are all that they have."""
    own = "user_key", "item_key", pl.col("timestamp").cast(pl.Float64)
    both = [ratings.select(*own, type_key=RATING, value="rating"), events.select(*own, "type_key", "value")]
    rows = pl.concat(both, how="vertical_relaxed").filter(pl.col("user_key") > last_user)
    user_keys, item_keys, times, types, numbers = (column.to_numpy() for column in rows)
    keys, owners = np.unique(user_keys, return_inverse=True)
    blobs = pack(entries_of(time=times, item=item_keys, type=types, number=numbers), owners, len(keys))
    packed = [(key, change.revision, blob) for key, blob in zip(keys.tolist(), blobs, strict=True)]
    store_packed(change.connection, packed)


def _merge(stored: bulk.Row, given: bulk.Row) -> bulk.Row:
    return {"attributes": bulk.merged_attributes(stored["attributes"], given["attributes"], f"User {given['user']!r}")}


def all_users(connection: sa.Connection) -> Iterator[pl.DataFrame]:
    """The users who have attributes, with those as JSON text."""
    query = sa.select(users.c.id, users.c.attributes).where(users.c.attributes.is_not(None)).order_by(users.c.key)
    yield _EXPORTED.to_frame()
    for rows in connection.execute(query.execution_options(yield_per=bulk.BATCH_ROWS)).partitions():
        yield bulk.frame_of([(user, json.dumps(given, ensure_ascii=False)) for user, given in rows], _EXPORTED)

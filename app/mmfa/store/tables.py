"""The tables. Users and items have the caller's text `id` and an internal `key` that is never reused.

Every change to the data takes the next `state.revision` and stamps it on the users and items that it touches. A model
records the revision that it was trained on, so whatever is newer is known to need folding in.
"""

from __future__ import annotations

import sqlalchemy as sa

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
    }
)

# One row.
state = sa.Table(
    "state",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("active_version", sa.Integer),
    sa.Column("assigned_microseconds", sa.BigInteger, nullable=False, server_default="0"),  # an event's latest time
)

# What the owner of the data has chosen, or an import has found, such as the rating scale.
preferences = sa.Table(
    "preferences",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.JSON, nullable=False),
)

users = sa.Table(
    "users",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("revision", sa.BigInteger, nullable=False, index=True),  # of the last change to them or their history
    sa.Column("attributes", sa.JSON(none_as_null=True)),  # NULL if there are none
    sa.Column("edited", sa.Boolean, nullable=False, server_default=sa.false()),  # as an item's
    sqlite_autoincrement=True,
)

# The ids of visitors who were merged into a user; see log/merging.py.
aliases = sa.Table(
    "aliases",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("user_key", sa.Integer, nullable=False, index=True),
    sa.Column("import_revision", sa.BigInteger),  # if it came with an export
    sqlite_with_rowid=False,
)

# See log/erased_ids.py.
erased_ids = sa.Table("erased_ids", metadata, sa.Column("digest", sa.Text, primary_key=True), sqlite_with_rowid=False)

items = sa.Table(
    "items",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("title", sa.Text),
    sa.Column("release_date", sa.Text),  # "1995", "1995-03" or "1995-03-14"
    sa.Column("genres", sa.JSON, nullable=False),
    sa.Column("attributes", sa.JSON, nullable=False),
    sa.Column("hidden", sa.Boolean, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False, index=True),  # of the last change to its own fields
    sa.Column("rated_revision", sa.BigInteger, nullable=False, server_default="0", index=True),  # and to its ratings
    sa.Column("hidden_by_sync", sa.Boolean, nullable=False, server_default=sa.false()),  # so a sync may show it again
    sa.Column(
        "edited", sa.Boolean, nullable=False, server_default=sa.false()
    ),  # not by an import, so no undo removes it
    sqlite_autoincrement=True,
)

# Tells running servers which items to drop.
deleted_items = sa.Table(
    "deleted_items",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("revision", sa.BigInteger, nullable=False, index=True),
)

# No foreign keys: checking them row by row would dominate an import. `Database.change` serialises writers instead.
ratings = sa.Table(
    "ratings",
    metadata,
    sa.Column("user_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("item_key", sa.Integer, primary_key=True, autoincrement=False, index=True),
    sa.Column("rating", sa.Double),  # NULL for a plain interaction
    sa.Column("timestamp", sa.BigInteger),  # whole seconds since 1970, UTC
    sa.Column("revision", sa.BigInteger),  # NULL if it was stored under schema 0002
    sqlite_with_rowid=False,
)

# Whoever adds or deletes events keeps `count` true, so that reading it scans nothing.
event_types = sa.Table(
    "event_types",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),  # "" for events that have no type
    sa.Column("count", sa.BigInteger, nullable=False),
)

GUEST = 0  # the `user_key` of an order's lines that have no user; the keys of users start at 1

# A user's events lie together, in the order in which they came.
_HAS_ID, _HAS_LIST = sa.text("id IS NOT NULL"), sa.text("list_id IS NOT NULL")
events = sa.Table(
    "events",
    metadata,
    sa.Column("user_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("revision", sa.BigInteger, primary_key=True, autoincrement=False),  # of the change that stored it
    sa.Column("place", sa.Integer, primary_key=True, autoincrement=False),  # in that change's batch or file
    sa.Column("item_key", sa.Integer, nullable=False, index=True),
    sa.Column("type_key", sa.Integer, nullable=False),
    sa.Column("value", sa.Double),
    sa.Column("timestamp", sa.Double),  # seconds since 1970, UTC, with their fraction
    sa.Column("id", sa.Text),  # the sender's, so that a retry counts once
    sa.Column("order_id", sa.Text),  # the order or visit that it is part of
    sa.Column("revenue", sa.Double),  # the line's money
    sa.Column("list_id", sa.Text),  # the recorded list that led to it
    sa.Column("completed_revision", sa.BigInteger),  # of a later import that gave it its order and revenue
    sa.Index("ix_events_id", "id", unique=True, sqlite_where=_HAS_ID, postgresql_where=_HAS_ID),
    sa.Index("ix_events_list_id", "list_id", sqlite_where=_HAS_LIST, postgresql_where=_HAS_LIST),
    sqlite_with_rowid=False,
)

# See log/retractions.py.
retractions = sa.Table(
    "retractions",
    metadata,
    sa.Column("revision", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("user_key", sa.Integer, primary_key=True, autoincrement=False),
    sqlite_with_rowid=False,
)

# These three are the journal that lets an import be undone; see imports/journal.py.
imports = sa.Table(
    "imports",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("files", sa.JSON, nullable=False),
    sa.Column("counts", sa.JSON, nullable=False),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("added_keys", sa.JSON, nullable=False),
    sa.Column("undone_at", sa.Double),
)
overwritten_fields = sa.Table(
    "overwritten_fields",
    metadata,
    sa.Column("subject", sa.Text, primary_key=True),  # "items", "users" or "settings"
    sa.Column("key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("import_revision", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("changes", sa.JSON, nullable=False),  # [before, after] by field
)
overwritten_ratings = sa.Table(
    "overwritten_ratings",
    metadata,
    sa.Column("user_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("item_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("import_revision", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("rating", sa.Double),
    sa.Column("timestamp", sa.BigInteger),
    sa.Column("revision", sa.BigInteger),
    sqlite_with_rowid=False,
)

# A copy of `ratings` and `events`; see log/packed_histories.py.
packed_histories = sa.Table(
    "packed_histories",
    metadata,
    sa.Column("user_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("revision", sa.BigInteger, nullable=False),  # the user's, when it was made
    sa.Column("entries", sa.LargeBinary, nullable=False),
)

# A version is written in many short transactions, and can be served only once it is `ready`.
model_versions = sa.Table(
    "model_versions",
    metadata,
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("ready", sa.Boolean, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("format", sa.Integer, nullable=False),
    sa.Column("outline", sa.JSON, nullable=False),
    sa.Column("description", sa.JSON, nullable=False),
    sqlite_autoincrement=True,
)

# The items' vectors, and a model's other arrays: little-endian, in C order, cut into parts.
model_arrays = sa.Table(
    "model_arrays",
    metadata,
    sa.Column("version", sa.ForeignKey(model_versions.c.version), primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("dtype", sa.Text, nullable=False),
    sa.Column("shape", sa.JSON, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

# See models/posteriors.py.
user_posteriors = sa.Table(
    "user_posteriors",
    metadata,
    sa.Column("version", sa.ForeignKey(model_versions.c.version), primary_key=True),
    sa.Column("user_key", sa.Integer, primary_key=True),
    sa.Column("posterior", sa.LargeBinary, nullable=False),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("slot", sa.Integer, unique=True),  # 1 while queued or running, so that there is one such job at most
    sa.Column("options", sa.JSON, nullable=False),
    sa.Column("stage", sa.Text, nullable=False),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("version", sa.Integer),
    sa.Column("host", sa.Text, nullable=False),
    sa.Column("process", sa.Integer, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("heartbeat_at", sa.Double, nullable=False),
    sa.Column("finished_at", sa.Double),
    sqlite_autoincrement=True,
)

shelves = sa.Table(
    "shelves",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("definition", sa.Text, nullable=False),  # JSON, kept as text so that a worker sees that it is unchanged
)

# Those who were shown a recorded list. Most never send an event, and so have no row in `users`.
viewers = sa.Table(
    "viewers",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),  # a user's own id, never an alias
)

# See shelves/viewers.py.
erased_viewers = sa.Table(
    "erased_viewers",
    metadata,
    sa.Column("id_hash", sa.Text, primary_key=True),
    sa.Column("erased_at", sa.Double, nullable=False),
)

# Ids sort by time, so new lists are appended and old ones expire from the front. Days are counted from 1970, in UTC.
recorded_lists = sa.Table(
    "recorded_lists",
    metadata,
    sa.Column("id", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), primary_key=True),
    sa.Column("shelf", sa.Text, nullable=False),
    sa.Column("day", sa.Integer, nullable=False),
    sa.Column("viewer_key", sa.Integer),  # NULL if it was asked for with no user
    sa.Column("experiment_key", sa.Integer),
    sa.Column("variant", sa.Integer),  # its place in the experiment, from 0
    sa.Column("item_keys", sa.Text),  # in order, with commas between; NULL if the site showed its own items
    sa.Index("ix_recorded_lists_viewer_key", "viewer_key", "shelf", "day"),
    sqlite_with_rowid=False,
)

# Derived from `events` and `recorded_lists`: each click, and the purchases that are credited to it.
# Here and below, `revenue` is a whole number of ten-thousandths, so that adding and taking away leaves no residue.
clicks = sa.Table(
    "clicks",
    metadata,
    sa.Column("user_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("list_id", sa.Text, primary_key=True, index=True),
    sa.Column("item_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("purchases", sa.Integer, nullable=False),
    sa.Column("revenue", sa.Double, nullable=False),
    sqlite_with_rowid=False,
)

# These two are all that a report reads; see shelves/totals.py.
shelf_days = sa.Table(
    "shelf_days",
    metadata,
    sa.Column("shelf", sa.Text, primary_key=True),
    sa.Column("day", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("lists", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("clicks", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("purchases", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("revenue", sa.Double, nullable=False, server_default="0"),
    sqlite_with_rowid=False,
)

shelf_users = sa.Table(
    "shelf_users",
    metadata,
    sa.Column("shelf", sa.Text, primary_key=True),
    sa.Column("day", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("previous_day", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("users", sa.Integer, nullable=False),
    sqlite_with_rowid=False,
)

experiments = sa.Table(
    "experiments",
    metadata,
    sa.Column("key", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("shelf", sa.Text, nullable=False),
    sa.Column("definition", sa.Text, nullable=False),  # JSON, as is the shelf below
    sa.Column("shares", sa.JSON, nullable=False),  # of the users, by variant; they add up to 1
    sa.Column("shelf_at_start", sa.Text, nullable=False),
    sa.Column("started_at", sa.Double, nullable=False),
    sa.Column("stopped_at", sa.Double),
    sa.Column("kept", sa.Text),  # the variant that became the shelf
    sqlite_autoincrement=True,
)

# Each viewer's variant and outcomes in an experiment; see shelves/participants.py.
_HAS_USER = sa.text("user_key IS NOT NULL")
participants = sa.Table(
    "participants",
    metadata,
    sa.Column("experiment_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("viewer_key", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("variant", sa.Integer, nullable=False),
    sa.Column("counted_from", sa.Double),  # the time of their first list, until retention moves it on
    sa.Column("lists", sa.Integer, nullable=False, server_default="0"),
    sa.Column("clicks", sa.Integer, nullable=False, server_default="0"),
    sa.Column("user_key", sa.Integer),  # whose events the next two were counted from
    sa.Column("purchases", sa.Integer, nullable=False, server_default="0"),
    sa.Column("revenue", sa.Double, nullable=False, server_default="0"),
    sa.Column("expired_purchases", sa.Integer, nullable=False, server_default="0"),  # those before `counted_from`
    sa.Column("expired_revenue", sa.Double, nullable=False, server_default="0"),
    sa.Index("ix_participants_user_key", "user_key", sqlite_where=_HAS_USER, postgresql_where=_HAS_USER),
    sqlite_with_rowid=False,
)

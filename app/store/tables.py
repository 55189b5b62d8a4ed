"""The catalogue's tables. Users and items have the caller's text `id` and an internal `key` that is never reused.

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
    sa.Column("revision", sa.BigInteger, nullable=False, index=True),  # of the last change to their ratings
    sqlite_autoincrement=True,
)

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
    sa.Column("revision", sa.BigInteger, nullable=False, index=True),  # of the last change to it or to its ratings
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
    sa.Column("timestamp", sa.BigInteger),  # seconds since 1970, UTC
    sqlite_with_rowid=False,
)

"""Users, items and ratings."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    state = op.create_table(
        "state",
        sa.Column("id", sa.Integer, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("active_version", sa.Integer),
        sa.PrimaryKeyConstraint("id", name="pk_state"),
    )
    op.bulk_insert(state, [{"id": 1, "revision": 0}])
    op.create_table(
        "preferences",
        sa.Column("name", sa.Text),
        sa.Column("value", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_preferences"),
    )
    op.create_table(
        "users",
        sa.Column("key", sa.Integer, primary_key=True),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False, index=True),
        sa.UniqueConstraint("id", name="uq_users_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "items",
        sa.Column("key", sa.Integer, primary_key=True),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("title", sa.Text),
        sa.Column("release_date", sa.Text),
        sa.Column("genres", sa.JSON, nullable=False),
        sa.Column("attributes", sa.JSON, nullable=False),
        sa.Column("hidden", sa.Boolean, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False, index=True),
        sa.UniqueConstraint("id", name="uq_items_id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "deleted_items",
        sa.Column("key", sa.Integer, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False, index=True),
        sa.PrimaryKeyConstraint("key", name="pk_deleted_items"),
    )
    op.create_table(
        "ratings",
        sa.Column("user_key", sa.Integer, autoincrement=False),
        sa.Column("item_key", sa.Integer, autoincrement=False, index=True),
        sa.Column("rating", sa.Double),
        sa.Column("timestamp", sa.BigInteger),
        sa.PrimaryKeyConstraint("user_key", "item_key", name="pk_ratings"),
        sqlite_with_rowid=False,
    )

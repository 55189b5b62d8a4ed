"""Events, their types, and users' attributes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("state", sa.Column("assigned_microseconds", sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("users", sa.Column("attributes", sa.JSON))
    op.add_column("items", sa.Column("rated_revision", sa.BigInteger, nullable=False, server_default="0"))
    op.execute("UPDATE items SET rated_revision = revision")
    op.create_index("ix_items_rated_revision", "items", ["rated_revision"])
    op.add_column("ratings", sa.Column("revision", sa.BigInteger))
    op.add_column("user_posteriors", sa.Column("events", sa.LargeBinary))
    op.create_table(
        "event_types",
        sa.Column("key", sa.Integer),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_event_types"),
        sa.UniqueConstraint("name", name="uq_event_types_name"),
    )
    op.create_table(
        "events",
        sa.Column("user_key", sa.Integer, autoincrement=False),
        sa.Column("revision", sa.BigInteger, autoincrement=False),
        sa.Column("place", sa.Integer, autoincrement=False),
        sa.Column("item_key", sa.Integer, nullable=False, index=True),
        sa.Column("type_key", sa.Integer, nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("timestamp", sa.Double),
        sa.Column("id", sa.Text),
        sa.PrimaryKeyConstraint("user_key", "revision", "place", name="pk_events"),
        sqlite_with_rowid=False,
    )
    has_id = sa.text("id IS NOT NULL")
    op.create_index("ix_events_id", "events", ["id"], unique=True, sqlite_where=has_id, postgresql_where=has_id)

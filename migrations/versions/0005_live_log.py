"""The live log, and what is built on it. There is one function for each subject."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    _log()
    _aliases()
    _shelves()


def _log() -> None:
    op.add_column("events", sa.Column("order_id", sa.Text))
    op.add_column("events", sa.Column("revenue", sa.Double))
    op.add_column("events", sa.Column("list_id", sa.Text))
    op.create_table(
        "retractions",
        sa.Column("revision", sa.BigInteger, autoincrement=False),
        sa.Column("user_key", sa.Integer, autoincrement=False),
        sa.PrimaryKeyConstraint("revision", "user_key", name="pk_retractions"),
        sqlite_with_rowid=False,
    )


def _aliases() -> None:
    op.create_table(
        "aliases",
        sa.Column("id", sa.Text),
        sa.Column("user_key", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_aliases"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_aliases_user_key", "aliases", ["user_key"])


def _shelves() -> None:
    op.create_table(
        "shelves",
        sa.Column("name", sa.Text),
        sa.Column("definition", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_shelves"),
    )

"""The live log, and what is built on it. There is one function for each subject."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    _log()
    _aliases()
    _shelves()
    _taking_back()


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


def _taking_back() -> None:
    op.add_column("items", sa.Column("hidden_by_sync", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("aliases", sa.Column("import_revision", sa.BigInteger))
    op.add_column("events", sa.Column("completed_revision", sa.BigInteger))
    op.create_table(
        "erased_ids",
        sa.Column("digest", sa.Text),
        sa.PrimaryKeyConstraint("digest", name="pk_erased_ids"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "imports",
        sa.Column("number", sa.Integer, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("files", sa.JSON, nullable=False),
        sa.Column("counts", sa.JSON, nullable=False),
        sa.Column("undone_at", sa.Double),
        sa.Column("added_items", sa.LargeBinary),
        sa.Column("added_users", sa.LargeBinary),
        sa.PrimaryKeyConstraint("number", name="pk_imports"),
    )
    op.create_table(
        "overwritten_fields",
        sa.Column("subject", sa.Text),
        sa.Column("key", sa.Integer, autoincrement=False),
        sa.Column("import_revision", sa.BigInteger, autoincrement=False),
        sa.Column("changes", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("subject", "key", "import_revision", name="pk_overwritten_fields"),
    )
    op.create_table(
        "overwritten_ratings",
        sa.Column("user_key", sa.Integer, autoincrement=False),
        sa.Column("item_key", sa.Integer, autoincrement=False),
        sa.Column("import_revision", sa.BigInteger, autoincrement=False),
        sa.Column("rating", sa.Double),
        sa.Column("timestamp", sa.BigInteger),
        sa.Column("revision", sa.BigInteger),
        sa.PrimaryKeyConstraint("user_key", "item_key", "import_revision", name="pk_overwritten_ratings"),
        sqlite_with_rowid=False,
    )

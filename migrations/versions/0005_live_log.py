"""The live log, and what is built on it. There is one function for each subject."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    _log()
    _aliases()
    _recorded_lists()
    _daily_totals()
    _experiments()
    _shelves()
    _taking_back()
    _rollback()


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
    for table in ("items", "users"):
        op.add_column(table, sa.Column("edited", sa.Boolean, nullable=False, server_default=sa.false()))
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
        sa.Column("warnings", sa.JSON, nullable=False),
        sa.Column("added_keys", sa.JSON, nullable=False),
        sa.Column("undone_at", sa.Double),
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


def _recorded_lists() -> None:
    has_list = sa.text("list_id IS NOT NULL")
    op.create_index("ix_events_list_id", "events", ["list_id"], sqlite_where=has_list, postgresql_where=has_list)
    op.create_table(
        "viewers",
        sa.Column("key", sa.Integer),
        sa.Column("id", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_viewers"),
        sa.UniqueConstraint("id", name="uq_viewers_id"),
    )
    op.create_table(
        "erased_viewers",
        sa.Column("id_hash", sa.Text),
        sa.Column("erased_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("id_hash", name="pk_erased_viewers"),
    )
    op.create_table(
        "recorded_lists",
        sa.Column("id", sa.Text().with_variant(sa.Text(collation="C"), "postgresql")),
        sa.Column("shelf", sa.Text, nullable=False),
        sa.Column("day", sa.Integer, nullable=False),
        sa.Column("viewer_key", sa.Integer),
        sa.Column("experiment_key", sa.Integer),
        sa.Column("variant", sa.Integer),
        sa.Column("item_keys", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_recorded_lists"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_recorded_lists_viewer_key", "recorded_lists", ["viewer_key", "shelf", "day"])
    op.create_table(
        "clicks",
        sa.Column("user_key", sa.Integer, autoincrement=False),
        sa.Column("list_id", sa.Text),
        sa.Column("item_key", sa.Integer, autoincrement=False),
        sa.Column("purchases", sa.Integer, nullable=False),
        sa.Column("revenue", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("user_key", "list_id", "item_key", name="pk_clicks"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_clicks_list_id", "clicks", ["list_id"])


def _daily_totals() -> None:
    op.create_table(
        "shelf_days",
        sa.Column("shelf", sa.Text),
        sa.Column("day", sa.Integer, autoincrement=False),
        sa.Column("lists", sa.BigInteger, nullable=False, server_default="0"),
        sa.Column("clicks", sa.BigInteger, nullable=False, server_default="0"),
        sa.Column("purchases", sa.BigInteger, nullable=False, server_default="0"),
        sa.Column("revenue", sa.Double, nullable=False, server_default="0"),
        sa.PrimaryKeyConstraint("shelf", "day", name="pk_shelf_days"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "shelf_users",
        sa.Column("shelf", sa.Text),
        sa.Column("day", sa.Integer, autoincrement=False),
        sa.Column("previous_day", sa.Integer, autoincrement=False),
        sa.Column("users", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("shelf", "day", "previous_day", name="pk_shelf_users"),
        sqlite_with_rowid=False,
    )


def _experiments() -> None:
    op.create_table(
        "experiments",
        sa.Column("key", sa.Integer),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("shelf", sa.Text, nullable=False),
        sa.Column("definition", sa.Text, nullable=False),
        sa.Column("shares", sa.JSON, nullable=False),
        sa.Column("shelf_at_start", sa.Text, nullable=False),
        sa.Column("started_at", sa.Double, nullable=False),
        sa.Column("stopped_at", sa.Double),
        sa.Column("kept", sa.Text),
        sa.PrimaryKeyConstraint("key", name="pk_experiments"),
        sa.UniqueConstraint("name", name="uq_experiments_name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "participants",
        sa.Column("experiment_key", sa.Integer, autoincrement=False),
        sa.Column("viewer_key", sa.Integer, autoincrement=False),
        sa.Column("variant", sa.Integer, nullable=False),
        sa.Column("counted_from", sa.Double),
        sa.Column("lists", sa.Integer, nullable=False, server_default="0"),
        sa.Column("clicks", sa.Integer, nullable=False, server_default="0"),
        sa.Column("user_key", sa.Integer),
        sa.Column("purchases", sa.Integer, nullable=False, server_default="0"),
        sa.Column("revenue", sa.Double, nullable=False, server_default="0"),
        sa.Column("expired_purchases", sa.Integer, nullable=False, server_default="0"),
        sa.Column("expired_revenue", sa.Double, nullable=False, server_default="0"),
        sa.PrimaryKeyConstraint("experiment_key", "viewer_key", name="pk_participants"),
        sqlite_with_rowid=False,
    )
    has_user = sa.text("user_key IS NOT NULL")
    op.create_index(
        "ix_participants_user_key", "participants", ["user_key"], sqlite_where=has_user, postgresql_where=has_user
    )


def _rollback() -> None:
    """Until now every version was activated, so one that is newer than the active one was rolled back."""
    later = "SELECT max(version) FROM model_versions WHERE ready AND version > (SELECT active_version FROM state)"
    if (version := op.get_bind().scalar(sa.text(later))) is not None:
        preferences = sa.table("preferences", sa.column("name"), sa.column("value", sa.JSON))
        op.execute(preferences.insert().values(name="rolled_back_from", value=version))

"""Packed histories, which all model versions share. The next training fills the table."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.drop_column("user_posteriors", "events")
    op.create_table(
        "packed_histories",
        sa.Column("user_key", sa.Integer, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("entries", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("user_key", name="pk_packed_histories"),
    )
    if op.get_bind().dialect.name == "postgresql":  # a blob that fits a page stays in its row, uncompressed
        for table in ("packed_histories", "user_posteriors"):
            op.execute(f"ALTER TABLE {table} SET (toast_tuple_target = 8160)")

"""Model versions and training jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "model_versions",
        sa.Column("version", sa.Integer),
        sa.Column("ready", sa.Boolean, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("format", sa.Integer, nullable=False),
        sa.Column("outline", sa.JSON, nullable=False),
        sa.Column("description", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("version", name="pk_model_versions"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "model_arrays",
        sa.Column("version", sa.Integer),
        sa.Column("name", sa.Text),
        sa.Column("part", sa.Integer),
        sa.Column("dtype", sa.Text, nullable=False),
        sa.Column("shape", sa.JSON, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("version", "name", "part", name="pk_model_arrays"),
        sa.ForeignKeyConstraint(["version"], ["model_versions.version"], name="fk_model_arrays_version"),
    )
    op.create_table(
        "user_posteriors",
        sa.Column("version", sa.Integer),
        sa.Column("user_key", sa.Integer),
        sa.Column("posterior", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("version", "user_key", name="pk_user_posteriors"),
        sa.ForeignKeyConstraint(["version"], ["model_versions.version"], name="fk_user_posteriors_version"),
    )
    if op.get_bind().dialect.name == "postgresql":  # floats do not compress, and trying takes time
        op.execute("ALTER TABLE model_arrays ALTER data SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE user_posteriors ALTER posterior SET STORAGE EXTERNAL, SET (toast_tuple_target = 4080)")
    op.create_table(
        "jobs",
        sa.Column("id", sa.Integer),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("slot", sa.Integer),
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
        sa.PrimaryKeyConstraint("id", name="pk_jobs"),
        sa.UniqueConstraint("slot", name="uq_jobs_slot"),
        sqlite_autoincrement=True,
    )

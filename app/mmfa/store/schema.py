"""Bringing a database's tables up to date."""

from __future__ import annotations

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from mmfa.errors import StorageError

_MIGRATION_LOCK = 0x6D6D6661  # "mmfa"


def _config() -> Config:
    root = Path(__file__).resolve().parents[2]
    folder = root / "mmfa_migrations"  # the wheel's name for the checkout's `migrations`
    config = Config()
    config.set_main_option(
        "script_location", str(folder if folder.is_dir() else root.parent / "migrations").replace("%", "%%")
    )
    return config


def is_current(connection: sa.Connection) -> bool:
    scripts = ScriptDirectory.from_config(_config())
    found = MigrationContext.configure(connection).get_current_revision()
    if found is not None and found not in {script.revision for script in scripts.walk_revisions()}:
        raise StorageError(f"The database has schema {found}, from a newer mmfa or another program: upgrade mmfa")
    return found == scripts.get_current_head()


def migrate(connection: sa.Connection) -> None:
    """Upgrade inside the caller's write transaction. Processes that start together take turns."""
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")

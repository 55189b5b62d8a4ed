"""Bringing a database's tables up to date."""

from __future__ import annotations

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from mmfa.errors import StorageError
from mmfa.store.dialects import dialect_of


def _config() -> Config:
    root = Path(__file__).resolve().parents[2]
    folder = root / "mmfa_migrations"  # the wheel's name for the checkout's `migrations`
    config = Config()
    config.set_main_option(
        "script_location", str(folder if folder.is_dir() else root.parent / "migrations").replace("%", "%%")
    )
    return config


def stored_version(connection: sa.Connection) -> str | None:
    """The last migration that was applied, or None for an empty database."""
    return MigrationContext.configure(connection).get_current_revision()


def is_current(version: str | None) -> bool:
    scripts = ScriptDirectory.from_config(_config())
    if version is not None and version not in {script.revision for script in scripts.walk_revisions()}:
        raise StorageError(f"The database has schema {version}, from a newer mmfa or another program: upgrade mmfa")
    return version == scripts.get_current_head()


def migrate(connection: sa.Connection) -> None:
    """Upgrade inside the caller's write transaction. Processes that start together take turns."""
    dialect_of(connection).lock_schema(connection)
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")

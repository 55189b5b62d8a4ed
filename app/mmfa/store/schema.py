"""Bringing a database's tables up to date. Alembic is slow to import, so it is loaded only when there is work."""

from __future__ import annotations

from pathlib import Path

import sqlalchemy as sa

from mmfa.errors import StorageError
from mmfa.store.dialects import dialect_of

_ALEMBIC_VERSION = sa.table("alembic_version", sa.column("version_num"))


def stored_version(connection: sa.Connection) -> str | None:
    """The last migration that was applied, or None for an empty database."""
    if not sa.inspect(connection).has_table(_ALEMBIC_VERSION.name):
        return None
    return connection.execute(sa.select(_ALEMBIC_VERSION)).scalar()


def is_current(version: str | None) -> bool:
    known = sorted(script.name.partition("_")[0] for script in _folder().glob("versions/[0-9]*.py"))
    if version is not None and version not in known:
        raise StorageError(f"The database has schema {version}, from a newer mmfa or another program: upgrade mmfa")
    return version == known[-1]


def migrate(connection: sa.Connection) -> None:
    """Upgrade inside the caller's write transaction. Processes that start together take turns."""
    from alembic import command
    from alembic.config import Config

    dialect_of(connection).lock_schema(connection)
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_folder()).replace("%", "%%"))
    command.upgrade(config, "head")


def _folder() -> Path:
    """Of the migrations. Each one's file name starts with its revision, and they count up."""
    root = Path(__file__).resolve().parents[2]
    installed = root / "mmfa_migrations"  # the wheel's name for the checkout's `migrations`
    return installed if installed.is_dir() else root.parent / "migrations"

"""Backing up a SQLite database while it is in use."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from mmfa.errors import InvalidInputError
from mmfa.store.database import Database


def back_up(database: Database, target: Path) -> None:
    """Write one consistent snapshot to a new file, which appears only once it is whole and on the disk."""
    if target.exists():
        raise InvalidInputError(f"{target} exists already: give the backup a new name")
    if not target.parent.is_dir():
        raise InvalidInputError(f"There is no folder {target.parent}")
    partial = target.with_name(f"{target.name}.partial")
    _remove(partial)  # a killed backup leaves one
    try:
        partial.touch(0o600)
        database.copy_to(partial)
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        shutil.copymode(str(database.engine.url.database), partial)
        partial.replace(target)
    finally:
        _remove(partial)


def _remove(partial: Path) -> None:
    for path in (partial, partial.with_name(f"{partial.name}-journal")):
        path.unlink(missing_ok=True)

"""Checkpoints, which copy SQLite's write-ahead log into its file.

Before 3.51.3, SQLite can lose commits if a checkpoint starts on a log that has been copied whole, just as another
connection begins that log anew (https://sqlite.org/wal.html#walresetbug). Its automatic checkpoints take no write
lock, so they are turned off, and these take their place.
"""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

# SQLite cuts the log back to this size when it begins it anew, so a larger file is a log that has outgrown it.
LOG_BYTES = 4 * 2**20
PRAGMAS = ("wal_autocheckpoint = 0", f"journal_size_limit = {LOG_BYTES}")


def log_bytes(database: Path) -> int:
    try:
        return Path(f"{database}-wal").stat().st_size
    except FileNotFoundError:
        return 0


def checkpoint(guard: sqlite3.Connection, copier: sqlite3.Connection) -> None:
    """Copy the log while the guard holds the write lock. If another writer has it, that one will."""
    [(patience,)] = guard.execute("PRAGMA busy_timeout")
    try:
        guard.execute("PRAGMA busy_timeout = 0")
        if _begin_write(guard):
            copier.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
    finally:
        guard.rollback()
        guard.execute(f"PRAGMA busy_timeout = {patience}")


def truncate(database: Path, wait: float) -> bool:
    """Copy the log and empty its file. False if a writer or a reader still needs it after `wait` seconds."""
    if log_bytes(database) == 0:
        return True
    with closing(sqlite3.connect(database, timeout=wait, isolation_level=None)) as connection:
        connection.execute("PRAGMA wal_autocheckpoint = 0")
        if not _begin_write(connection):
            return False
        # This kind of checkpoint takes the write lock itself, but goes on without if a writer has come in between.
        # A page that is yet to be copied keeps that writer from beginning the log anew.
        [(unchanged,)] = connection.execute("PRAGMA user_version")
        connection.execute(f"PRAGMA user_version = {unchanged}")
        connection.commit()
        [(is_busy, *_)] = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return not is_busy


def _begin_write(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True

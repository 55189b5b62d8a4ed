"""What differs from one build of SQLite to another: its checkpoints' safety, and its features."""

import sqlite3
from contextlib import closing

import pytest

from mmfa.errors import StorageError
from mmfa.store import tables
from mmfa.store.database import Database
from mmfa.store.dialects import sqlite_log
from mmfa.store.log import erasure
from mmfa.store.log.events import Event, store_events
from tests.support import count


@pytest.fixture
def checkpoints(tmp_path, monkeypatch):
    """The kind of each checkpoint that starts, and whether another connection could have written at that moment."""
    seen, connect = [], sqlite3.connect

    def note(statement):
        if "wal_checkpoint" in statement:
            with closing(connect(tmp_path / "mmfa.db", timeout=0)) as rival:
                seen.append((statement.partition("(")[2][:-1], sqlite_log._begin_write(rival)))

    def connect_and_watch(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(note)
        return connection

    for module in (sqlite3, sqlite3.dbapi2):
        monkeypatch.setattr(module, "connect", connect_and_watch)
    return seen


@pytest.fixture
def database(checkpoints, sqlite_url):
    with Database(sqlite_url) as database:
        yield database


def write(database, user, events=1):
    with database.change() as change:
        store_events(change, [Event(user, "mug", id=f"{user}{n:0200}") for n in range(events)], "create")


def test_the_log_stays_short_by_checkpoints_that_no_write_can_race(database, checkpoints, tmp_path):
    assert database.fetch("PRAGMA wal_autocheckpoint", []) == [(0,)]
    sizes = []
    for user in range(25):
        write(database, f"u{user}", 1000)
        sizes.append(sqlite_log.log_bytes(tmp_path / "mmfa.db"))
    assert set(checkpoints) == {("PASSIVE", False)}
    assert 2 <= len(checkpoints) <= 6
    assert max(sizes) < 1.3 * sqlite_log.LOG_BYTES
    assert count(database, tables.events) == 25_000
    assert database.fetch("PRAGMA busy_timeout", []) == [(15_000,)]


def test_the_log_is_emptied_once_for_an_erasure_and_never_beside_a_writer(database, checkpoints, tmp_path):
    cleaner = erasure.LogCleaner(database)
    write(database, "ann")
    cleaner.truncate_if_erased()
    Database(database.url).close()
    with database.change() as change:
        erasure.delete_user(change, "ann")
    with database.write():
        cleaner.truncate_if_erased()
    assert checkpoints == []

    cleaner.truncate_if_erased()
    assert sqlite_log.log_bytes(tmp_path / "mmfa.db") == 0
    write(database, "bo")
    cleaner.truncate_if_erased()
    assert [kind for kind, _ in checkpoints] == ["TRUNCATE"]


def test_a_build_that_is_too_old_or_lacks_json_is_refused_by_name(sqlite_url, monkeypatch):
    class WithoutJson(sqlite3.Connection):
        def execute(self, statement):
            return super().execute(statement.replace("json_", "missing_"))

    monkeypatch.setattr(sqlite3, "connect", WithoutJson)
    with pytest.raises(StorageError, match="without its JSON functions"):
        Database(sqlite_url)
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(StorageError, match=r"needs 3\.35"):
        Database(sqlite_url)

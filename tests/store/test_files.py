"""What is on the disk: the write-ahead log, erased bytes, backups and temporary folders."""

import json
import random
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import sqlalchemy as sa

from mmfa.errors import InvalidInputError, StorageError
from mmfa.scratch import scratch_folder
from mmfa.serving import lists
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.store import tables
from mmfa.store.backup import back_up
from mmfa.store.database import Database
from mmfa.store.log import erasure
from mmfa.store.log.events import Event, store_events
from mmfa.training.shards import StoredShard
from tests.support import count, eventually, fill, run_mmfa


@pytest.fixture
def database(sqlite_url):
    with Database(sqlite_url) as database:
        yield database


def test_the_log_is_given_back_after_a_large_write_while_another_process_stays_connected(database, tmp_path):
    with Database(database.url) as importer, importer.change() as change:
        store_events(change, [Event("ann", "mug", id=f"{n:0200}") for n in range(12_000)], "create")
    assert (tmp_path / "mmfa.db-wal").stat().st_size == 0
    assert count(database, tables.events) == 12_000


def test_a_rewrite_takes_the_copies_that_moving_rows_left_in_pages(database, tmp_path):
    rng = random.Random(0)
    users = [f"{rng.getrandbits(48):012x}" for _ in range(6000)]
    for first in range(0, len(users), 100):
        with database.change() as change:
            store_events(change, [Event(user, "mug", id=user) for user in users[first : first + 100]], "create")
    with database.change() as change:
        for user in users[::6]:
            erasure.delete_user(change, user)
    erasure.rewrite_if_erased(database)
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert [user for user in users[::6] if user.encode() in stored] == []
    assert users[1].encode() in stored


def test_a_backup_under_steady_writes_restores_whole(database, tmp_path):
    fill(database)
    stopped, copy = threading.Event(), tmp_path / "it's a copy.db"

    def write():
        while not stopped.wait(0.01):
            with database.change() as change:
                store_events(change, [Event("ann", item, "view") for item in ("m1", "m2", "m3")])

    writer = threading.Thread(target=write)
    writer.start()
    try:
        before = eventually(lambda: count(database, tables.events))
        answer = json.loads(run_mmfa("backup", copy, "--db", database.url, "--json").stdout)
    finally:
        stopped.set()
        writer.join()
    assert answer["bytes"] == copy.stat().st_size
    with Database(str(copy)) as restored:
        assert restored.fetch("PRAGMA integrity_check", []) == [("ok",)]
        events = count(restored, tables.events)
        assert (events >= before, events % 3) == (True, 0)
        assert restored.fetch("SELECT count FROM event_types", []) == [(events,)]
        assert lists.recommend(LiveModel(restored), "u1", ListQuery()) == lists.recommend(
            LiveModel(database), "u1", ListQuery()
        )


def test_a_backup_replaces_nothing_and_leaves_nothing(database, postgres_url, tmp_path):
    with pytest.raises(InvalidInputError, match="exists already"):
        back_up(database, tmp_path / "mmfa.db")
    with Database(postgres_url) as other, pytest.raises(InvalidInputError, match="pg_dump"):
        back_up(other, tmp_path / "copy.db")
    assert list(tmp_path.glob("copy*")) == []


def test_a_dask_worker_without_the_database_refuses(sqlite_url, postgres_url, tmp_path):
    for url in (sqlite_url, postgres_url):
        with pytest.raises(StorageError, match="Every Dask worker must reach the trainer's database"):
            StoredShard(url, [], [])
    assert list(tmp_path.iterdir()) == []


def test_errors_are_told_apart_by_code_and_not_by_their_words(database_url):
    with Database(database_url) as database:
        with pytest.raises(sa.exc.DBAPIError), database.read() as connection:
            connection.exec_driver_sql('SELECT * FROM "locked and full"')
        with pytest.raises(StorageError, match="unavailable"):
            Database(sa.make_url(database.url).set(database="/no/such/locked/full").render_as_string(False))


def test_a_killed_process_loses_its_temporary_folder_and_a_live_one_keeps_it(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)
    program = "from mmfa.scratch import *\nwith scratch_folder() as folder: input(f'{folder}\\n')"
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        theirs = Path(owner.stdout.readline().decode().strip())
        with scratch_folder():
            assert theirs.is_dir()
        owner.kill()
    with scratch_folder():
        assert not theirs.exists()
    assert list(tmp_path.iterdir()) == []

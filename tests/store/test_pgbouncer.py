"""Behind a real PgBouncer in transaction mode, which gives each transaction whichever session is free."""

import os
import shutil
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from mmfa.errors import StorageError
from mmfa.store import database as database_module
from mmfa.store.database import Database
from mmfa.store.log.events import Event, store_events
from mmfa.store.log.histories import read_users
from tests.support import eventually, fill, unavailable

CONFIG = """
[databases]
pooled = host={url.host} port={port} dbname={url.database} user={url.username} {password} \
connect_query='SET search_path = {schema}'
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {listen_port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
"""


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def pooled_url(postgres_url):
    if not (program := shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")):
        unavailable("PgBouncer is not installed")
    url = sa.make_url(postgres_url)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        listen_port = probe.getsockname()[1]
    fields = {"port": url.port or 5432, "password": f"password={url.password}" if url.password else ""}
    with tempfile.NamedTemporaryFile("w", suffix=".ini") as config:
        config.write(CONFIG.format(url=url, schema=url.query["application_name"], listen_port=listen_port, **fields))
        config.flush()
        user = ["--user", "nobody"] if os.getuid() == 0 else []  # it refuses to run as root
        with subprocess.Popen([program, "--quiet", *user, config.name]) as process:
            try:
                assert eventually(lambda: is_listening(listen_port) or process.poll()) is True
                yield f"postgresql://{url.username}@127.0.0.1:{listen_port}/pooled"
            finally:
                process.kill()


def test_importing_training_writing_and_reading_work(pooled_url):
    def write_and_read(number):
        with database.change() as change:
            store_events(change, [Event(f"u{number}", "m1")])
        return read_users(database, [f"u{number}"])[0]

    with Database(pooled_url) as database, ThreadPoolExecutor(4) as pool:
        fill(database)
        assert read_users(database, ["u0"])[0].posterior
        assert all(record.history.events for record in pool.map(write_and_read, range(40)))


def test_a_writer_gives_up_on_a_lock_and_no_setting_is_left_in_a_session(pooled_url, monkeypatch):
    monkeypatch.setattr(database_module, "LOCK_WAIT_SECONDS", 0.2)
    with Database(pooled_url) as database:
        with database.change():
            for _ in range(3):
                with pytest.raises(StorageError, match="locked"), database.change():
                    pass
        assert {database.fetch("SHOW lock_timeout", [])[0] for _ in range(8)} == {("0",)}


def test_statements_are_still_prepared_without_a_pooler(postgres_url):
    with Database(postgres_url) as database:
        for _ in range(10):
            read_users(database, ["ann"])
        assert database.fetch("SELECT count(*) FROM pg_prepared_statements", []) != [(0,)]

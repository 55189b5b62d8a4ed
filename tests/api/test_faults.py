"""kill -9 and failing databases, with real processes."""

import signal
import subprocess
import sys
import threading
from contextlib import suppress
from itertools import count as numbers

import httpx
import pytest
import sqlalchemy as sa

from mmfa.store import database as database_module
from mmfa.store import tables
from mmfa.store.database import Database
from mmfa.store.models import jobs
from tests.api.relay import Relay
from tests.support import Server, count, eventually, fill, ids, retrain, two_tastes

# Runs the real command, and kills it just after the named function has returned.
KILLED_AFTER = """
import importlib, os, sys
from mmfa.cli.main import main
module, name = sys.argv.pop(1).rsplit(".", 1)
real = getattr(importlib.import_module(module), name)
setattr(importlib.import_module(module), name, lambda *a, **k: (real(*a, **k), os.kill(os.getpid(), 9)))
main()
"""


def killed_after(function, *arguments):
    done = subprocess.run([sys.executable, "-c", KILLED_AFTER, function, *map(str, arguments)], capture_output=True)
    assert done.returncode == -signal.SIGKILL, done.stderr


def test_a_killed_import_leaves_the_database_as_it_was(database, tmp_path):
    two_tastes()[0].write_csv(tmp_path / "ratings.csv")
    killed_after(
        "mmfa.datasets.transfer.importing.record_imported_range",
        "import",
        tmp_path / "ratings.csv",
        "--db",
        database.url,
    )
    assert [count(database, table) for table in (tables.ratings, tables.users, tables.items)] == [0, 0, 0]
    assert fill(database)["version"] == 1


@pytest.mark.parametrize(
    "function", ["mmfa.training.shards.store_posteriors", "mmfa.store.models.versions.finish_version"]
)
def test_a_training_killed_while_storing_or_activating_serves_no_half_model(client, database, function):
    before = client.get("/recommend/u1").json()
    killed_after(function, "train", "--factors", 3, "--db", database.url)
    assert client.get("/recommend/u1").json() == before
    assert [version["version"] for version in client.get("/admin/models").json()["models"]] == [1]
    assert client.post("/admin/models/2/activate").status_code == 404
    assert jobs.get_job(database, 2, 60)["status"] == "failed"
    assert retrain(database)["version"] == 3
    assert (count(database, tables.model_versions), count(database, tables.user_posteriors)) == (2, 240)


def test_no_acknowledged_write_is_lost_to_kill_9(database):
    fill(database)
    acknowledged = []

    def write(name):
        with suppress(httpx.TransportError):
            for n in numbers():
                batch = [{"user": f"{name}{n}", "item": item, "rating": 3} for item in ("m1", "m2", "m3")]
                server.client.post("/ratings", json=batch).raise_for_status()
                acknowledged.append(f"{name}{n}")

    with Server(database.url) as server:
        writers = [threading.Thread(target=write, args=(name,)) for name in "abc"]
        for writer in writers:
            writer.start()
        eventually(lambda: len(acknowledged) > 30)
        server.kill()
        for writer in writers:
            writer.join()
    with database.read() as connection:
        query = "SELECT id, count(*) FROM users JOIN ratings ON user_key = key WHERE id < 'u' GROUP BY id"
        stored = dict(connection.exec_driver_sql(query).all())
    assert stored.keys() >= set(acknowledged)
    assert set(stored.values()) == {3}


def test_a_locked_database_refuses_writes_clearly_and_still_serves(database, start, monkeypatch):
    fill(database)
    monkeypatch.setattr(database_module, "LOCK_WAIT_SECONDS", 1)
    client, rating = start(database.url), {"user": "ann", "item": "m1"}
    with database.change():
        response = client.post("/ratings", json=rating)
        assert (response.status_code, "locked" in response.json()["detail"]) == (503, True)
        assert len(ids(client, "/recommend/u1")) == 10
    assert client.post("/ratings", json=rating).status_code == 201


def test_a_full_database_says_so(sqlite_url, start):
    client = start(sqlite_url)
    engine = client.app.state.service.database.engine
    sa.event.listen(engine, "checkout", lambda connection, *_: connection.execute("PRAGMA max_page_count = 1"))
    response = client.post("/items", json=[{"id": n, "title": "x" * 2000} for n in range(100)])
    assert (response.status_code, "full" in response.json()["detail"]) == (503, True)
    assert ids(client, "/items") == []


def test_a_lost_connection_gives_503_and_heals(postgres_url, start):
    with Database(postgres_url) as database:
        fill(database)
    with Relay(sa.make_url(postgres_url)) as relay:
        client = start(relay.url)
        before = client.get("/recommend/u1").json()
        relay.cut()
        for response in (client.get("/recommend/u1"), client.get("/health/ready"), client.delete("/users/u1")):
            assert (response.status_code, "database" in response.json()["detail"]) == (503, True)
        assert client.get("/health/live").status_code == 200
        assert "mmfa_database_up 0.0" in client.get("/metrics").text
        relay.mend()
        assert client.get("/recommend/u1").json() == before

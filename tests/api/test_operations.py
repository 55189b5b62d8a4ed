"""Real servers: retraining, several workers and hosts, metrics, logs and shutdown."""

import json
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

from mmfa.api.settings import ServerSettings
from mmfa.errors import InvalidInputError
from mmfa.settings import read_settings
from mmfa.store import tables
from mmfa.store.database import Database
from mmfa.store.models import jobs
from tests.support import Server, count, eventually, fill, ids


def test_two_servers_share_one_job_and_swap_without_a_failed_request(database):
    fill(database)
    with Server(database.url) as first, Server(database.url) as second, ThreadPoolExecutor() as pool:
        first.client.post("/ratings", json={"user": "ann", "item": "m1", "rating": 5})
        assert (
            ids(second.client, "/recommend/ann")
            == ids(first.client, "/recommend/ann")
            != ids(first.client, "/recommend/x")
        )
        started = list(pool.map(lambda server: server.client.post("/admin/retrain"), [first, second] * 2))
        assert {(response.status_code, response.json()["id"]) for response in started} == {(202, 2)}

        ended, seen = pool.submit(first.finished_job, 2), set()
        while not ended.done():
            for server in (first, second):
                seen.add(server.client.get("/recommend/u1").raise_for_status().json()["model"])
                server.client.post("/ratings", json={"user": "bo", "item": "m2", "rating": 4}).raise_for_status()
            time.sleep(0.05)
        assert ended.result().items() >= {"status": "succeeded", "model": 2, "progress": 1, "error": None}.items()
        assert 1 in seen
        assert second.client.get("/recommend/u1").json()["model"] == 2
        versions = second.client.get("/admin/models").json()["models"]
        assert [(each["version"], each["active"], each["settings"]["factors"]) for each in versions] == [
            (2, True, 6),
            (1, False, 6),
        ]


@pytest.fixture
def trained(sqlite_url):
    with Database(sqlite_url) as database:
        fill(database)
        yield database


def test_metrics_count_every_worker_and_logs_hold_no_token(trained):
    with Server(trained.url, "--workers", "2", api_token="secret-api", access_log=True) as server:
        eventually(lambda: server.log.count('"event": "ready"') == 2)

        def entries():
            return [json.loads(line) for line in server.log.splitlines(keepends=True)[1:] if line.endswith("\n")]

        for paused in [psutil.Process(entry["pid"]) for entry in entries() if entry["event"] == "ready"]:
            paused.suspend()  # so that the other one must answer
            eventually(lambda paused=paused: paused.status() == psutil.STATUS_STOPPED)
            headers = {"Authorization": "Bearer secret-api"}
            httpx.get(f"{server.url}/recommend/u1", headers=headers, timeout=30, trust_env=False).raise_for_status()
            paused.resume()
        eventually(lambda: len({entry["pid"] for entry in entries() if entry["event"] == "request"}) == 2)
        server.client.get("/items", headers={"Authorization": "Bearer secret-wrong"})
        counted = 'mmfa_requests_total{method="GET",route="/recommend/{user}",status="200"} 2.0'
        eventually(lambda: counted in server.client.get("/metrics").text, 10)
        assert "mmfa_model_version 1.0" in server.client.get("/metrics").text
        server.process.terminate()
        assert server.process.wait(60) == 0
        assert [entry["event"] for entry in entries()].count("stopped") == 2
        assert "secret" not in server.log


def test_scheduled_retraining_waits_for_a_change(trained):
    with Server(trained.url, retrain_interval=0.1, admin_token="") as server:
        token = re.search(r"Admin token.*: (\S+)", server.log)[1]
        server.client.headers["Authorization"] = f"Bearer {token}"
        time.sleep(1)
        assert count(trained, tables.jobs) == 1
        server.client.post("/ratings", json={"user": "ann", "item": "m1", "rating": 5})
        eventually(lambda: count(trained, tables.jobs) == 2)
        assert server.finished_job(2)["status"] == "succeeded"
        time.sleep(1)
        assert count(trained, tables.jobs) == 2


def test_a_killed_job_fails_and_a_stopping_server_ends_its_own(trained):
    with Server(trained.url) as server:
        job = server.client.post("/admin/retrain").json()
        (child,) = psutil.Process(server.process.pid).children()
        eventually(lambda: child.nice() >= 10)
        child.kill()
        assert server.finished_job(job["id"])["status"] == "failed"
        assert server.client.get("/recommend/u1").json()["model"] == 1

        job = server.client.post("/admin/retrain").json()
        (child,) = psutil.Process(server.process.pid).children()
        server.process.terminate()
        server.process.wait(60)
        assert not child.is_running()
        assert jobs.get_job(trained, job["id"], 60)["status"] == "failed"


def test_head_is_answered_and_allow_names_every_method(trained):
    with Server(trained.url, keep_alive=1) as server:
        for path in ("/health/live", "/health/ready", "/recommend/u1", "/items/m1", "/items/none", "/"):
            head, get = server.client.head(path), server.client.get(path)
            assert (head.status_code, head.content) == (get.status_code, b"")
            assert head.headers["Content-Length"] == get.headers["Content-Length"]
        for path, allowed in [
            ("/items/m1", "GET, HEAD, PUT, PATCH, DELETE"),
            ("/items", "GET, HEAD, POST, PUT"),
            ("/events", "POST"),
            ("/static/icon.svg", "GET, HEAD"),
        ]:
            response = server.client.options(path)
            assert (response.status_code, response.headers["Allow"]) == (405, allowed)

        with socket.create_connection(("127.0.0.1", httpx.URL(server.url).port), timeout=60) as connection:
            connection.sendall(b"HEAD /health/live HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert connection.makefile("rb").read().endswith(b"\r\n\r\n")  # the read ends when the server hangs up


def test_a_job_that_is_slow_to_start_is_not_given_up_and_keeps_the_active_choices(sqlite_url, start):
    with Database(sqlite_url) as database:
        fill(database, time=False)
    client = start(sqlite_url, job_timeout=2)
    others = psutil.Process().children()
    job = client.post("/admin/retrain", json={"factors": 3, "thorough": True}).json()
    (child,) = set(psutil.Process().children()) - set(others)
    child.suspend()
    try:
        time.sleep(2.5)
        assert client.get(f"/admin/jobs/{job['id']}").json()["status"] == "queued"
    finally:
        child.resume()
    eventually(lambda: client.get("/admin/models").json()["job"]["finished_at"], 300)
    settings = client.get("/admin/models").json()["models"][0]["settings"]
    assert (settings["factors"], settings["time"], settings["thorough"]) == (3, False, True)


def test_the_port_that_kubernetes_sets_for_a_service_called_mmfa_is_passed_over(monkeypatch):
    monkeypatch.setenv("MMFA_PORT", "tcp://10.96.0.7:80")
    assert [read_settings(ServerSettings, port=flag).port for flag in (None, 9000)] == [8000, 9000]
    monkeypatch.setenv("MMFA_PORT", "eighty")
    with pytest.raises(InvalidInputError, match="MMFA_PORT"):
        read_settings(ServerSettings)

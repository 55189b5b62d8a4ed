"""GET /recommend under wrk, beside a bare FastAPI route, idle and during a retrain. It retrains the database."""

from __future__ import annotations

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import httpx
import psutil
from fastapi import FastAPI

from benchmarks.measuring import MMFA, print_table
from mmfa.store.database import Database

SECONDS, CONNECTIONS = 10, 8
_SCRIPT = """
local users = {%s}
request = function() return wrk.format("GET", "/recommend/" .. users[math.random(#users)]) end
done = function(summary, latency)
  local e = summary.errors
  local failed = e.connect + e.read + e.write + e.status + e.timeout
  print(1e6 * summary.requests / summary.duration, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3, failed)
end
"""

bare = FastAPI()


@bare.get("/recommend/{user}")
async def bare_route(user: str) -> dict[str, str]:
    return {"user": user}


class Load(NamedTuple):
    rate: float
    median_ms: float
    p99_ms: float
    failed: float


@contextmanager
def serving(*command: str) -> Iterator[tuple[httpx.Client, psutil.Process, float]]:
    """With the seconds until its first answer."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    started, environment = time.perf_counter(), os.environ | {"MMFA_ADMIN_TOKEN": "admin"}
    options = {"base_url": f"http://127.0.0.1:{port}", "headers": {"Authorization": "Bearer admin"}, "timeout": 120}
    with (
        subprocess.Popen([*command, "--port", str(port)], env=environment, stdout=subprocess.DEVNULL) as process,
        httpx.Client(**options, trust_env=False) as client,
    ):
        try:
            while process.poll() is None:
                with suppress(httpx.TransportError):
                    client.get("/recommend/1").raise_for_status()
                    break
                time.sleep(0.05)
            yield client, psutil.Process(process.pid), time.perf_counter() - started
        finally:
            process.terminate()


def load(client: httpx.Client, script: str, connections: int = CONNECTIONS, job: int | None = None) -> Load:
    """For `SECONDS`, or until a job has ended and its model is served."""
    duration = f"-d{SECONDS if job is None else 3600}s"
    command = ["wrk", "-t1", f"-c{connections}", duration, "--timeout", "60s", "-s", script, str(client.base_url)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
        if job is not None:
            while (state := client.get(f"/admin/jobs/{job}").json())["status"] in ("queued", "running"):
                time.sleep(1)
            time.sleep(1)
            wrk.send_signal(2)
            assert client.get("/recommend/1").json()["model"] == state["model"], state
        return Load(*map(float, wrk.communicate()[0].splitlines()[-1].split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", help="a trained one, with numbers for user ids")
    parser.add_argument("--no-retrain", action="store_true")
    arguments = parser.parse_args()
    with Database(arguments.database) as database:
        users = database.fetch("SELECT id FROM users ORDER BY random() LIMIT 50000", [])
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(_SCRIPT % ",".join(str(int(user)) for (user,) in users))
        script.flush()
        with serving(sys.executable, "-m", "uvicorn", "benchmarks.serving:bare", "--log-level", "error") as (
            client,
            *_,
        ):
            loads = {"Bare route": load(client, script.name)}
        with serving(*MMFA, "serve", "--db", arguments.database) as (client, process, start_up):
            load(client, script.name)  # brings the database's pages in from the disk
            loads |= {"Idle": load(client, script.name), "One connection": load(client, script.name, 1)}
            memory = process.memory_info().rss / 1e9
            if not arguments.no_retrain:
                loads["During a retrain and swap"] = load(
                    client, script.name, job=client.post("/admin/retrain").json()["id"]
                )
    print_table(
        ("Load", "Requests a second", "Median ms", "p99 ms", "Failed", "Rate / bare", "p99 / idle"),
        [
            (name, *each, each.rate / loads["Bare route"].rate, each.p99_ms / loads["Idle"].p99_ms)
            for name, each in loads.items()
        ],
    )
    print_table(("Start-up seconds", "Worker GB"), [(start_up, memory)])


if __name__ == "__main__":
    main()

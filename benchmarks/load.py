"""Starting a server on loopback, and loading it with wrk."""

from __future__ import annotations

import os
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple
from urllib.parse import quote, urlencode

import httpx
import psutil

from mmfa.store.database import Database

CONNECTIONS = 16
BARE_SERVER = sys.executable, "-m", "uvicorn", "benchmarks.bare:app", "--log-level", "error"
_USERS_ASKED_FOR, _LISTS_COMPARED = 50_000, 500
_SCRIPT = """
local requests = {}
init = function(arguments)
  for line in io.lines(arguments[1]) do
    local path, body = line:match("^(%S+) ?(.*)$")
    local json = {["Content-Type"] = "application/json"}
    requests[#requests + 1] = body == "" and wrk.format("GET", path) or wrk.format("POST", path, json, body)
  end
end
request = function() return requests[math.random(#requests)] end
done = function(summary, latency)
  local e = summary.errors
  local failed = e.connect + e.read + e.write + e.status + e.timeout
  print(1e6 * summary.requests / summary.duration, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3, failed)
end
"""


class Server(NamedTuple):
    client: httpx.Client
    process: psutil.Process
    start_up_seconds: float

    def memory_bytes(self) -> int:
        """Of all its processes together, with a page that they share counted once. For Linux."""
        return sum(each.memory_full_info().pss for each in (self.process, *self.process.children(recursive=True)))


class Load(NamedTuple):
    rate: float
    median_ms: float
    p99_ms: float
    failed: float

    @classmethod
    def median(cls, rounds: Sequence[Load]) -> Load:
        """Failures are summed."""
        *figures, failed = zip(*rounds, strict=True)
        return cls(*map(statistics.median, figures), sum(failed))


@contextmanager
def serving(*command: str) -> Iterator[Server]:
    """Once it has given its first list."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    started, environment = time.perf_counter(), os.environ | {"MMFA_ADMIN_TOKEN": "admin", "MMFA_LOG_LEVEL": "warning"}
    options = {"base_url": f"http://127.0.0.1:{port}", "headers": {"Authorization": "Bearer admin"}, "timeout": 900}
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
            yield Server(client, psutil.Process(process.pid), time.perf_counter() - started)
        finally:
            process.terminate()


def load(
    server: Server, paths: Sequence[str], length: int | Callable[[], object], connections: int = CONNECTIONS
) -> Load:
    """Requests for random paths, for `length` seconds or for as long as calling it takes.

    A path that is followed by a space and a JSON body is posted.
    """
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script, tempfile.NamedTemporaryFile("w") as listed:
        print(_SCRIPT, file=script, flush=True)
        print(*paths, sep="\n", file=listed, flush=True)
        options = f"-t1 -c{connections} -d{3600 if callable(length) else length}s --timeout 60s".split()
        command = ["wrk", *options, "-s", script.name, str(server.client.base_url), "--", listed.name]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
            if callable(length):
                try:
                    length()
                finally:
                    wrk.send_signal(2)
            return Load(*map(float, wrk.communicate()[0].splitlines()[-1].split()))


def plain_paths(database_url: str) -> list[str]:
    """Of random users' lists."""
    with Database(database_url) as database:
        users = database.fetch(f"SELECT id FROM users ORDER BY random() LIMIT {_USERS_ASKED_FOR}", [])
    return [f"/recommend/{quote(user, safe='')}" for (user,) in users]


def filtered_paths(server: Server, paths: Sequence[str]) -> list[str]:
    """Each with a random common label and a random upper bound, as far as the catalogue has labels and numbers."""
    by_kind = {each["kind"]: each for each in reversed(server.client.get("/attributes").json()["attributes"])}
    rng = random.Random(0)

    def conditions() -> Iterator[str]:
        if label := by_kind.get("label"):
            yield f"{label['name']}:{rng.choice(label['values'])['value']}"
        if number := by_kind.get("number"):
            yield f"{number['name']}:<={rng.uniform((number['min'] + number['max']) / 2, number['max']):.0f}"

    return [f"{path}?{urlencode({'where': list(conditions())}, doseq=True)}" for path in paths]


def approximate_paths(filtered: Sequence[str]) -> list[str]:
    return [f"{path}&approximate=true" for path in filtered]


def shares_kept(server: Server, exact: Sequence[str], approximate: Sequence[str]) -> dict[str, float]:
    """How much of the exact lists the approximate ones keep, over the first pairs of paths."""

    def scores(paths: Sequence[str]) -> dict[tuple[int, str], float]:
        lists = [server.client.get(path).raise_for_status().json()["items"] for path in paths[:_LISTS_COMPARED]]
        return {(place, entry["id"]): entry["score"] for place, listed in enumerate(lists) for entry in listed}

    wanted, found = scores(exact), scores(approximate)
    return {
        "Approximate lists' share of the exact entries": len(wanted.keys() & found.keys()) / len(wanted),
        "And of their summed scores": sum(found.values()) / sum(wanted.values()),
    }

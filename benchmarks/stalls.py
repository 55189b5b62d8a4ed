"""How long one client's writes hold up another's reads, on a synthetic shop."""

from __future__ import annotations

import argparse
import json
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection

from benchmarks.load import Server, load, plain_paths, serving
from benchmarks.measuring import MMFA, print_table
from benchmarks.shop import POSTGRES_HELP, item, trained_shop
from mmfa.store.database import Database

USERS, ITEMS, BATCH, WRITERS = 5_000, 4_000, 10_000, 80
SECONDS = 5


def connect(server: Server) -> closing[HTTPConnection]:
    """The standard library's client, which adds less to a short answer's time than httpx does."""
    return closing(HTTPConnection("127.0.0.1", server.client.base_url.port, timeout=120))


def ask(connection: HTTPConnection, path: str, body: bytes | None = None) -> int:
    connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json"})
    with connection.getresponse() as response:
        response.read()
        return response.status


def post(server: Server, path: str, body: bytes) -> int:
    with connect(server) as connection:
        return ask(connection, path, body)


def latencies(server: Server, path: str, work: Callable[[], object]) -> tuple[list[float], object]:
    """In ms, of one request after another during the work and for a second more; and the work's result."""
    times, end = [], None
    with ThreadPoolExecutor(1) as pool, connect(server) as connection:
        working = pool.submit(work)
        while end is None or time.perf_counter() < end:
            started = time.perf_counter()
            assert ask(connection, path) == 200
            times.append(1000 * (time.perf_counter() - started))
            if end is None and working.done():
                end = time.perf_counter() + 1
    return times, working.result()


def wait_on_a_lock(server: Server, url: str) -> dict[int, int]:
    event = json.dumps({"user": "1", "item": "1"}).encode()
    with Database(url) as database, ThreadPoolExecutor(WRITERS) as pool, database.change():
        writes = [pool.submit(post, server, "/events", event) for _ in range(WRITERS)]
        time.sleep(SECONDS)
    return dict(Counter(write.result() for write in writes))


def write_steadily(server: Server, path: str, stopped: threading.Event) -> float:
    """One write after another, with no pause. Returns how many a second."""
    started, writes = time.perf_counter(), 0
    with connect(server) as connection:
        while not stopped.is_set():
            body = {"user": writes % USERS, "item": writes % ITEMS} | ({"rating": 4} if path == "/ratings" else {})
            assert ask(connection, path, json.dumps(body).encode()) == 201
            writes += 1
    return writes / (time.perf_counter() - started)


def print_stalls(server: Server, url: str) -> None:
    items = json.dumps([item(f"new-{number}", number) for number in range(BATCH)]).encode()
    events = json.dumps([{"user": n % USERS, "item": n % ITEMS, "event": "view"} for n in range(BATCH)]).encode()
    refused = json.dumps([{"user": 1, "item": 1} | {f"f{n}": n for n in range(60)}] * BATCH).encode()
    cases = [
        (f"A batch of {BATCH:,} items", "/recommend/1", partial(post, server, "/items", items)),
        (f"A batch of {BATCH:,} events", "/recommend/1", partial(post, server, "/events", events)),
        ("A refused batch, with 60 unknown fields a row", "/health/live", partial(post, server, "/events", refused)),
        (f"{WRITERS} writers and a held lock", "/health/ready", partial(wait_on_a_lock, server, url)),
    ]
    rows = []
    for name, path, work in cases:
        idle = statistics.median(latencies(server, path, lambda: None)[0])
        beside, statuses = latencies(server, path, work)
        rows.append((name, statuses, path, idle, max(beside), max(beside) / idle))
    print_table(("Beside", "Its status", "Reader", "Idle median ms", "Slowest ms", "Ratio"), rows)


def print_rates(server: Server, url: str) -> None:
    paths, rows = plain_paths(url), []
    for path in ("/events", "/ratings"):
        idle, stopped = load(server, paths, SECONDS), threading.Event()
        with ThreadPoolExecutor(1) as pool:
            writing = pool.submit(write_steadily, server, path, stopped)
            try:
                beside = load(server, paths, SECONDS)
            finally:
                stopped.set()
        assert idle.failed == beside.failed == 0
        rows.append((path, writing.result(), idle.rate, beside.rate, beside.rate / idle.rate))
    print_table(("A steady writer to", "Writes a second", "Lists a second, idle", "Beside it", "Ratio"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help=POSTGRES_HELP)
    with (
        trained_shop(parser.parse_args().postgres, USERS, ITEMS) as url,
        serving(*MMFA, "serve", "--db", url) as server,
    ):
        print_rates(server, url)
        print_stalls(server, url)


if __name__ == "__main__":
    main()

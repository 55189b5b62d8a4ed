"""GET /recommend under wrk, beside a bare FastAPI route: plain, filtered, on PostgreSQL, beside a writer and a retrain.

It adds events to the first database, and retrains it.
"""

from __future__ import annotations

import argparse
import http.client
import json
import random
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial

from benchmarks.load import (
    BARE_SERVER,
    Load,
    Server,
    approximate_paths,
    filtered_paths,
    load,
    plain_paths,
    serving,
    shares_kept,
)
from benchmarks.measuring import MMFA, print_table

BARE, PLAIN = "Bare route", "Plain"
_ROUNDS, _ROUND_SECONDS = 7, 3


def write_steadily(server: Server, items: Sequence[str], seconds: int, rates: list[float]) -> None:
    """One event at a time, each as soon as the last is stored. Appends the writes a second to `rates`."""
    url, rng, writes, end = server.client.base_url, random.Random(0), 0, time.monotonic() + seconds
    with closing(http.client.HTTPConnection(url.host, url.port)) as connection:  # far lighter than httpx
        while time.monotonic() < end:
            event = {"user": f"writer-{rng.randrange(1000)}", "item": rng.choice(items), "event": "view"}
            connection.request("POST", "/events", json.dumps(event), {"Content-Type": "application/json"})
            response = connection.getresponse()
            body, writes = response.read(), writes + 1
            assert response.status < 300, body
    rates.append(writes / seconds)


def retrain(server: Server) -> None:
    """Until the new model is served."""
    job = server.client.post("/admin/retrain").json()
    while (job := server.client.get(f"/admin/jobs/{job['id']}").json())["status"] in ("queued", "running"):
        time.sleep(1)
    time.sleep(1)
    assert server.client.get("/recommend/1").json()["model"] == job["model"], job


def in_turns(cases: dict[str, tuple[Server, Sequence[str]]], seconds: int) -> dict[str, Load]:
    """Medians of short rounds, so that a slow minute of the machine's falls on all alike."""
    for case in cases.values():
        load(*case, seconds)  # brings the database's pages in from the disk
    rounds = [{name: load(*case, _ROUND_SECONDS) for name, case in cases.items()} for _ in range(_ROUNDS)]
    return {name: Load.median([each[name] for each in rounds]) for name in cases}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", help="a trained one")
    parser.add_argument("--postgres", metavar="URL", help="another, trained on the same data")
    parser.add_argument("--seconds", type=int, default=10, help="of each load that is not taken in rounds")
    parser.add_argument("--no-writer", action="store_true")
    parser.add_argument("--no-retrain", action="store_true")
    arguments = parser.parse_args()
    paths, seconds, write_rates = plain_paths(arguments.database), arguments.seconds, []
    with ExitStack() as stack:
        server = stack.enter_context(serving(*MMFA, "serve", "--db", arguments.database))
        cases = {BARE: (stack.enter_context(serving(*BARE_SERVER)), paths), PLAIN: (server, paths)}
        if arguments.postgres:
            other = stack.enter_context(serving(*MMFA, "serve", "--db", arguments.postgres))
            cases["Plain, on PostgreSQL"] = other, paths
        approximate = approximate_paths(filtered := filtered_paths(server, paths))
        cases |= {"Filtered": (server, filtered), "Filtered, approximate": (server, approximate)}
        loads, kept = in_turns(cases, seconds), shares_kept(server, filtered, approximate)
        loads["One connection"] = load(server, paths, seconds, connections=1)
        memory = server.memory_bytes() / 1e9
        if not arguments.no_writer:
            items = [item["id"] for item in server.client.get("/items?n=1000").json()["items"]]
            loads["Beside a writer"] = load(server, paths, partial(write_steadily, server, items, seconds, write_rates))
        if not arguments.no_retrain:
            loads["During a retrain and swap"] = load(server, paths, partial(retrain, server))
    print_table(
        ("Load", "Requests a second", "Median ms", "p99 ms", "Failed", "Rate / bare", "Rate / plain", "p99 / plain"),
        [
            (
                name,
                *each,
                each.rate / loads[BARE].rate,
                each.rate / loads[PLAIN].rate,
                each.p99_ms / loads[PLAIN].p99_ms,
            )
            for name, each in loads.items()
        ],
    )
    print_table(
        ("Start-up seconds", "Server GB", "The writer's events a second", *kept),
        [(server.start_up_seconds, memory, *(write_rates or [""]), *kept.values())],
    )


if __name__ == "__main__":
    main()

"""POST /events with one event each, beside a bare FastAPI route: alone, and while lists are asked for at full load.

The events come from the users whose lists are asked for. Such a user is read row by row and folded in, so lists are
measured twice: before any event, and between the loads of events. It adds events to the database.
"""

from __future__ import annotations

import argparse
import json
import random
import statistics
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote

from benchmarks.load import BARE_SERVER, Load, Server, load, plain_paths, serving
from benchmarks.measuring import MMFA, print_table

BARE = "Bare route"


def posts(server: Server, paths: Sequence[str]) -> list[str]:
    """For each user whose list is asked for, a view of a trending item."""
    items = [entry["id"] for entry in server.client.get("/trending?n=1000").raise_for_status().json()["items"]]
    rng, users = random.Random(0), (unquote(path.rpartition("/")[2]) for path in paths)
    return [f"/events {json.dumps({'user': user, 'item': rng.choice(items), 'event': 'view'})}" for user in users]


def one_round(
    server: Server, bare: Server, lists: Sequence[str], events: Sequence[str], seconds: int
) -> dict[str, Load]:
    def run(target: Server, requests: Sequence[str]) -> Load:
        return load(target, requests, seconds)

    loads = {BARE: run(bare, lists), "Lists, after events": run(server, lists), "Events": run(server, events)}
    with ThreadPoolExecutor(2) as pool:
        loads["Events, beside lists"], loads["Lists, beside events"] = pool.map(run, [server] * 2, [events, lists])
    return loads


def medians(rounds: Sequence[dict[str, Load]]) -> Iterator[tuple[object, ...]]:
    """A row for each load, with its rate over the bare route's in the same round."""
    for name in rounds[0]:
        ratio = statistics.median(each[name].rate / each[BARE].rate for each in rounds)
        yield name, *Load.median([each[name] for each in rounds]), ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", help="a trained one, on SQLite or PostgreSQL")
    parser.add_argument("--rounds", type=int, default=5, help="whose medians are shown")
    parser.add_argument("--seconds", type=int, default=3, help="of each load in a round")
    arguments = parser.parse_args()
    lists = plain_paths(arguments.database)
    seconds, turns = arguments.seconds, range(1 + arguments.rounds)
    with serving(*MMFA, "serve", "--db", arguments.database) as server, serving(*BARE_SERVER) as bare:
        events = posts(server, lists)
        quiet = [{BARE: load(bare, lists, seconds), "Lists": load(server, lists, seconds)} for _ in turns]
        busy = [one_round(server, bare, lists, events, seconds) for _ in turns]
    # Each first round brings the database's pages in from the disk.
    rows = [*medians(quiet[1:]), *medians(busy[1:])]
    print_table(("Load", "Requests a second", "Median ms", "p99 ms", "Failed", "Rate / bare"), rows)


if __name__ == "__main__":
    main()

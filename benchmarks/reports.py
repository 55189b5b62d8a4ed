"""A report over many simulated lists, beside the same count made from the lists themselves, and a list's size.

The lists are stored by the server's own code: 10 items each, over 90 days, for users who see 10 lists on average.
"""

from __future__ import annotations

import argparse
import random
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import polars as pl
from fastapi.testclient import TestClient

from benchmarks.measuring import print_table
from mmfa.api.application import create_app
from mmfa.api.settings import ServerSettings
from mmfa.datasets.transfer.importing import import_frames
from mmfa.shelves import counting
from mmfa.store.database import Database
from mmfa.store.log.events import Event, store_events
from mmfa.store.shelves.lists import ServedList, new_list_id
from mmfa.store.shelves.totals import DAY_SECONDS

_DAYS, _ITEMS, _LISTS_A_USER, _LISTS_A_CLICK, _LISTS_A_WRITE = 90, 5_000, 10, 100, 20_000
_SCAN = "SELECT count(*), count(DISTINCT viewer_key) FROM recorded_lists WHERE shelf = 'home'"


def record_simulated(database: Database, count: int) -> list[Event]:
    """Returns the clicks and purchases that the lists lead to."""
    rng, items = random.Random(0), [f"item-{number}" for number in range(_ITEMS)]
    import_frames(database, items=pl.DataFrame({"item": items}))
    pages, began = [rng.sample(items, 10) for _ in range(1_000)], time.time() - _DAYS * DAY_SECONDS
    events = []
    for first in range(0, count, _LISTS_A_WRITE):
        lists = []
        for number in range(first, min(first + _LISTS_A_WRITE, count)):
            at, user = began + _DAYS * DAY_SECONDS * number / count, f"user-{rng.randrange(count // _LISTS_A_USER)}"
            lists.append(ServedList(new_list_id(at), at, "home", user, page := rng.choice(pages)))
            if number % _LISTS_A_CLICK == 0:
                events.append(Event(user, page[0], "purchase", timestamp=at + 60, revenue=20, list=lists[-1].id))
        counting.record_lists(database, lists)
    return events


def stored_bytes(database: Database) -> int:
    if database.dialect.is_embedded:
        database.truncate_log(wait=10)
        return Path(str(database.engine.url.database)).stat().st_size
    return int(database.fetch("SELECT pg_database_size(current_database())", [])[0][0])


def median_seconds(call: Callable[[], object], repeats: int) -> float:
    def seconds() -> float:
        started = time.perf_counter()
        call()
        return time.perf_counter() - started

    return statistics.median(seconds() for _ in range(repeats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lists", type=int, default=10_000_000)
    parser.add_argument("--postgres", metavar="URL", help="an empty database, in place of a temporary SQLite file")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Database(arguments.postgres or f"{folder}/mmfa.db") as database:
        empty, started = stored_bytes(database), time.process_time()
        events = record_simulated(database, arguments.lists)
        cpu_seconds, size = time.process_time() - started, stored_bytes(database) - empty
        with database.change() as change:
            store_events(change, events)
        counting.catch_up(database)

        app = create_app(ServerSettings.model_validate({"database_url": database.url, "admin_token": "admin"}))
        with TestClient(app, "http://127.0.0.1", headers={"Authorization": "Bearer admin"}) as client:
            total = client.get("/admin/shelves/home/report").json()["total"]
            report = median_seconds(lambda: client.get("/admin/shelves/home/report").raise_for_status(), 9)
        started = time.perf_counter()
        [scanned] = database.fetch(_SCAN, [])
        scan = time.perf_counter() - started
    assert (total["lists"], total["users"], total["clicks"]) == (*scanned, len(events)), total
    print_table(
        ("Lists", "Report ms", "Scan ms", "Report / scan", "Bytes a list", "CPU µs to store one"),
        [
            (
                total["lists"],
                1e3 * report,
                1e3 * scan,
                report / scan,
                size / total["lists"],
                1e6 * cpu_seconds / total["lists"],
            )
        ],
    )


if __name__ == "__main__":
    main()

"""What following the log costs, on synthetic shops: `update`, memory with no retrain, a restart, and a crawler's list.

Times are CPU times, but for the server's. Each ratio is to the first row of its table.
"""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from benchmarks.load import Server, serving
from benchmarks.measuring import MMFA, print_table
from benchmarks.shop import POSTGRES_HELP, trained_shop
from mmfa import Recommender
from mmfa.datasets.transfer.importing import import_frames
from mmfa.store.database import Database

USERS, ITEMS = 20_000, 5_000
# Logs to be updated, as (events, items). Each has enough events to fill the tail, whose length bounds the cost.
LOGS = (100_000, 2_000), (2_000_000, 2_000), (2_000_000, 200_000)
BATCHES = 1, 100, 10_000
CRAWL = 200_000
REPEATS = 50
_START = 1_700_000_000  # the end of the shop's trained log
_STAGES = 5


def views(count: int, start: float, users: int, items: int) -> pl.DataFrame:
    """A hundred a second, with the low items the most popular."""
    rng = np.random.default_rng(int(start))
    ids = {"user": rng.integers(0, users, count), "item": (rng.random(count) ** 2 * items).astype(int)}
    return (
        pl.DataFrame(ids).cast(pl.String).with_columns(event=pl.lit("view"), timestamp=start + np.arange(count) / 100)
    )


def crawl(count: int, start: float) -> pl.DataFrame:
    """It leaves a fifth of the catalogue unseen, so that its list is not empty."""
    return views(count, start, 1, ITEMS * 4 // 5).with_columns(user=pl.lit("crawler"))


def milliseconds(call: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    started = clock()
    call()
    return 1e3 * (clock() - started)


def print_with_ratios(header: Sequence[str], rows: dict[str, list[float]]) -> None:
    first = next(iter(rows.values()))
    print_table(
        header,
        [
            (name, *(f"{own:.4g} ({own / base:.2f}x)" for own, base in zip(row, first, strict=True)))
            for name, row in rows.items()
        ],
    )


def update_costs(events: int, items: int) -> list[float]:
    """Of each size of batch, and then of the first list after an update, which lays the tail out again."""
    users = events // 20
    model, costs = Recommender().fit(views(events, _START - events / 100, users, items)), []
    starts = iter(range(_START, 2 * _START, 1000))
    for size in BATCHES:
        batches = (views(size, next(starts), users, items) for _ in range(REPEATS))
        costs.append(statistics.median(milliseconds(partial(model.update, batch)) for batch in batches))
    updated = (model.update(views(1, next(starts), users, items)) for _ in range(REPEATS))
    return [*costs, statistics.median(milliseconds(partial(each.recommend, "0")) for each in updated)]


def list_costs(
    ask: Callable[[str], float], tell: Callable[[pl.DataFrame], object], users: Sequence[str]
) -> list[float]:
    """Of a list that is asked for again, and of one just after a view by its user."""

    def rounds() -> Iterator[tuple[float, float]]:
        for number, user in enumerate(users):
            tell(crawl(1, _START + CRAWL + number).with_columns(user=pl.lit(user)))
            ask("nobody")  # so that laying the tail out, which is the same for all, does not hide the difference
            after_a_view = ask(user)
            yield ask(user), after_a_view

    return [statistics.median(column) for column in zip(*rounds(), strict=True)]


def print_crawler(door: str, ask: Callable[[str], float], tell: Callable[[pl.DataFrame], object]) -> None:
    tell(crawl(CRAWL, _START))
    ask("nobody")
    first = ask("crawler")
    askers = {"Ordinary users": [str(user) for user in range(REPEATS)], f"{CRAWL:,} views": ["crawler"] * REPEATS}
    costs = {name: list_costs(ask, tell, users) for name, users in askers.items()}
    print(f"The crawler's first list, which reads its whole log, took {first:.3g} ms.\n")
    print_with_ratios((door, "A list, ms", "Just after a view, ms"), costs)


def post(server: Server, events: pl.DataFrame) -> None:
    for batch in events.iter_slices(10_000):
        body, headers = batch.write_json(), {"Content-Type": "application/json"}
        server.client.post("/events", content=body, headers=headers).raise_for_status()


def served_in(server: Server, user: str) -> float:
    return milliseconds(lambda: server.client.get(f"/recommend/{user}").raise_for_status(), time.perf_counter)


def print_memory_and_restarts(url: str, total: int) -> None:
    """The events come as imports of another process, and one worker follows them all."""
    rows, step = {}, total // _STAGES
    with Database(url) as database, serving(*MMFA, "serve", "--db", url, "--workers", "1") as server:
        for done in range(0, total + 1, step):
            if done:
                import_frames(database, views(step, _START + 2 * CRAWL + done / 100, USERS, ITEMS))
            trending, memory = server.client.get("/trending").raise_for_status().json(), server.memory_bytes()
            with serving(*MMFA, "serve", "--db", url, "--workers", "1") as restarted:
                assert restarted.client.get("/trending").json() == trending, "the restarted worker lists otherwise"
                rows[f"{done:,}"] = [memory / 1e6, restarted.start_up_seconds]
    print_with_ratios(("Events with no retrain", "The worker's memory, MB", "A restart, to the first list, s"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("update", "crawler", "memory"))
    parser.add_argument("--events", type=int, default=10_000_000, help="that come with no retrain")
    parser.add_argument("--postgres", metavar="URL", help=POSTGRES_HELP)
    arguments = parser.parse_args()
    if arguments.only in (None, "update"):
        costs = {f"{events:,} events, {items:,} items": update_costs(events, items) for events, items in LOGS}
        print_with_ratios(("Log", *(f"Update of {size:,}, ms" for size in BATCHES), "The next list, ms"), costs)
    if arguments.only in (None, "crawler"):
        model = Recommender().fit(views(30 * USERS, _START - USERS, USERS, ITEMS))
        print_crawler("Library", lambda user: milliseconds(partial(model.recommend, user)), model.update)
        with trained_shop(arguments.postgres, USERS, ITEMS) as url, serving(*MMFA, "serve", "--db", url) as server:
            print_crawler("Server", partial(served_in, server), partial(post, server))
    if arguments.only in (None, "memory"):
        with trained_shop(arguments.postgres, USERS, ITEMS) as url:
            print_memory_and_restarts(url, arguments.events)


if __name__ == "__main__":
    main()

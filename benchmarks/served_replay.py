"""A log from end to end: import, train, and a server that is fed the last of it, beside the library fed the same.

Just before some of those events, both are asked for the user's list, and scored by whether it holds that event's item.
The log is moved in time so that it ends now, since a server asks by its own clock.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.load import Server, serving
from benchmarks.measuring import MMFA, print_table, run_measured
from mmfa import Recommender
from mmfa.scratch import scratch_folder

REPLAYED = 0.06  # of the log


def read_log(path: Path, one_user_in: int) -> pl.DataFrame:
    log = pl.read_parquet(path, columns=["user", "item", "timestamp"]).filter(pl.col("user") % one_user_in == 0)
    ending_now = pl.col("timestamp").cast(pl.Int64) - pl.col("timestamp").max() + int(time.time())
    return log.select(pl.col("user", "item").cast(pl.String), ending_now).sort("timestamp", "user", "item")


def questions(log: pl.DataFrame, fitted: int, count: int) -> list[int]:
    """Rows whose user and item have had an earlier event, but not with each other."""
    has_earlier = [pl.col("timestamp") > pl.col("timestamp").min().over(side) for side in ("user", "item")]
    rows = log.with_row_index().filter(*has_earlier, pl.struct("user", "item").is_first_distinct())["index"]
    rows = rows.filter(rows >= fitted)
    return rows.sample(min(count, len(rows)), seed=0).sort().to_list()


def gain(listed: list[str], wanted: str) -> float:
    return float(1 / np.log2(listed.index(wanted) + 2)) if wanted in listed else 0.0


def replay(log: pl.DataFrame, fitted: int, asked: list[int], server: Server) -> dict[str, list[list[str]]]:
    model, told = Recommender().fit(log[:fitted]), fitted
    names = "Server", "Library, at the server's time", "Library, at the event's time"
    lists: dict[str, list[list[str]]] = {name: [] for name in names}
    for row in asked:
        user, _, moment = log.row(row)
        known = int(log["timestamp"].search_sorted(moment, "left"))
        for batch in log[told:known].iter_slices(10_000):
            server.client.post("/events?unknown_items=create", json=batch.to_dicts()).raise_for_status()
            model.update(batch)
        told = known
        server.client.get("/trending?n=1")  # hours pass in seconds here, and this waits until the worker has caught up
        served = server.client.get(f"/recommend/{user}").raise_for_status().json()["items"]
        lists["Server"].append([entry["id"] for entry in served])
        for name, at in zip(names[1:], (time.time(), moment), strict=True):
            lists[name].append([entry.item for entry in model.recommend(user, at=at)])
    return lists


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", type=Path, help="Parquet of user (a number), item and timestamp (seconds)")
    parser.add_argument("--one-user-in", type=int, default=1)
    parser.add_argument("--questions", type=int, default=4000)
    arguments = parser.parse_args()
    log = read_log(arguments.events, arguments.one_user_in)
    fitted = int(log["timestamp"].search_sorted(log["timestamp"][int(len(log) * (1 - REPLAYED))], "left"))
    asked = questions(log, fitted, arguments.questions)
    with scratch_folder() as folder:
        database = "--db", str(folder / "mmfa.db")
        log[:fitted].write_parquet(folder / "events.parquet")
        run_measured(*MMFA, "import", "--events", folder / "events.parquet", *database)
        run_measured(*MMFA, "train", *database)
        with serving(*MMFA, "serve", "--workers", "1", *database) as server:
            lists = replay(log, fitted, asked, server)
    print(f"{fitted:,} events imported, {len(log) - fitted:,} replayed, {len(asked):,} questions.\n")
    rows = []
    for name, own in lists.items():
        gains = np.array(list(map(gain, own, log["item"].gather(asked))))
        shared = np.mean([len(set(one) & set(served)) for one, served in zip(own, lists["Server"], strict=True)])
        rows.append((name, gains.mean(), gains.std() / np.sqrt(len(gains)), shared))
    print_table(("Lists", "NDCG@10", "Standard error", "Entries shared with the server's"), rows)


if __name__ == "__main__":
    main()

"""Fitting, and lists in bulk, on short histories over many items, beside implicit's ALS."""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.fits import as_matrix, implicit_als
from benchmarks.measuring import print_table
from mmfa import Recommender

USERS_ASKED_FOR, LIST_LENGTH = 5_000, 10


def read_lines(path: Path) -> pd.DataFrame:
    lines = (line.split() for line in path.read_text().splitlines())
    return pd.DataFrame([(user, item) for user, *items in lines for item in items], columns=["user", "item"])


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def measure(events: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Our seconds and implicit's. Ours go from ids to ids; implicit is handed its matrix ready made."""
    ours, theirs, matrix = Recommender(), implicit_als(), as_matrix(events).tocsr()
    asked = np.arange(min(USERS_ASKED_FOR, matrix.shape[0]))
    users = events["user"].unique()[asked].tolist()
    fit, lists = seconds(lambda: ours.fit(events)), seconds(lambda: ours.recommend_many(users, n=LIST_LENGTH))
    with threadpool_limits(1, "blas"):
        their_fit = seconds(lambda: theirs.fit(matrix, show_progress=False))
        their_lists = seconds(lambda: theirs.recommend(asked, matrix[asked], N=LIST_LENGTH))
    return {"Fit": (fit, their_fit), f"Lists for {len(asked):,} users": (lists, their_lists)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="a user and their items on each line, as in Gowalla's train.txt; or events.parquet"
    )
    parser.add_argument("--repeats", type=int, default=5, help="whose medians are shown")
    arguments = parser.parse_args()
    events = pd.read_parquet(arguments.data) if arguments.data.suffix == ".parquet" else read_lines(arguments.data)
    measure(events[:50_000])  # loads the kernels
    runs = [measure(events) for _ in range(arguments.repeats)]
    medians = {name: list(map(statistics.median, zip(*(run[name] for run in runs), strict=True))) for name in runs[0]}
    print_table(("Work", "Seconds", "implicit's", "Ratio"), [(name, a, b, a / b) for name, (a, b) in medians.items()])


if __name__ == "__main__":
    main()

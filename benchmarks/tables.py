"""MMFA's time and memory on resampled taxi trips, beside scikit-learn's FactorAnalysis on the one-hot table."""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table, run_measured
from benchmarks.taxi import LABELS, NUMBERS, read_trips

CASES = (("mmfa", 500_000), ("factor-analysis", 500_000), ("mmfa", 640_000), ("mmfa", 6_400_000))
REPEATS = 3


def fit(path: Path, name: str, rows: int) -> tuple[float, float]:
    """The seconds of the whole fit, and of its last sweep."""
    table = read_trips(path).sample(rows, with_replacement=True, seed=0)
    if name == "mmfa":
        from mmfa_core import MMFA

        times = [time.perf_counter()]
        MMFA(10).fit(table, on_sweep=lambda *_: times.append(time.perf_counter()))
        return time.perf_counter() - times[0], times[-1] - times[-2]
    from sklearn.decomposition import FactorAnalysis

    numbers = table[NUMBERS].to_numpy()
    flat = np.hstack([(numbers - numbers.mean(axis=0)) / numbers.std(axis=0), table[LABELS].to_dummies().to_numpy()])
    started = time.perf_counter()
    sweeps = FactorAnalysis(10, max_iter=30, random_state=0).fit(flat).n_iter_  # stopped early, in its favour
    return time.perf_counter() - started, (time.perf_counter() - started) / sweeps


def measure(path: Path, name: str, rows: int) -> list[float]:
    """The seconds of `fit` in a process of its own, and that one's peak memory."""
    run = run_measured(sys.executable, "-m", "benchmarks.tables", path, "--one", name, rows)
    return [*map(float, run.output.split()), run.peak_gb]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trips", type=Path, help="yellow-cab trip records, as CSV or Parquet")
    parser.add_argument("--one", nargs=2, metavar=("MODEL", "ROWS"), help="run one case in this process")
    arguments = parser.parse_args()
    if arguments.one:
        print(*fit(arguments.trips, arguments.one[0], int(arguments.one[1])))
        return
    # In turns, so that a slow spell of the machine falls on every case.
    medians = np.median([[measure(arguments.trips, *case) for case in CASES] for _ in range(REPEATS)], axis=0)
    rows = [(*case, *measures) for case, measures in zip(CASES, medians, strict=True)]
    print_table(("Model", "Rows", "Fit s", "A sweep s", "Peak GB"), rows)
    print_table(
        ("Fit / FactorAnalysis", "A sweep at ten times the rows"),
        [(medians[0, 0] / medians[1, 0], medians[3, 1] / medians[2, 1])],
    )


if __name__ == "__main__":
    main()

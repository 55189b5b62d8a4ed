"""Training on two one-thread Dask workers, beside one process with two threads. It retrains the databases."""

from __future__ import annotations

import argparse
import os
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil

from benchmarks.measuring import MMFA, print_table, run_measured
from mmfa.store.database import Database, read_state
from mmfa.store.log.histories import read_histories, rows_by_key
from mmfa.store.log.users import changed_user_keys
from mmfa.store.models.versions import load_version
from mmfa_core.evaluation.metrics import Holdout

TWO_THREADS = os.environ | {"NUMBA_NUM_THREADS": "2"}


def train_on_dask(url: str) -> tuple[float, float, float, float]:
    """Seconds; the peak GB of the coordinator with its scheduler, and of the workers together; GB over loopback."""
    started, sent, peaks = time.perf_counter(), psutil.net_io_counters(pernic=True)["lo"].bytes_sent, np.zeros(2)
    with psutil.Popen(
        [*MMFA, "train", "--db", url, "--dask-workers", "2"], env=TWO_THREADS, stdout=subprocess.DEVNULL
    ) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                workers = sum(child.memory_info().rss for child in process.children(recursive=True))
                peaks = np.maximum(peaks, [process.memory_info().rss, workers])
            time.sleep(0.1)
    assert process.returncode == 0
    return (
        time.perf_counter() - started,
        *peaks / 1e9,
        (psutil.net_io_counters(pernic=True)["lo"].bytes_sent - sent) / 1e9,
    )


def answers(url: str) -> tuple[np.ndarray, float]:
    """The active model's top-10 lists for the first users, and its MSE on their ratings."""
    with Database(url) as database, database.read() as connection:
        _, _, model, keys = load_version(connection, read_state(connection)[1])
        users = changed_user_keys(connection)[:6040]
        histories = read_histories(database, users, rows_by_key(keys, np.arange(len(keys))))
    holdout = Holdout(histories, histories, np.ones(len(keys), bool), repeats=True)
    found = holdout.answers_of(model)
    return found.lists, holdout.mse(found.prediction).value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="+", help="with ratings imported")
    rows = []
    for url in parser.parse_args().databases:
        alone, (lists, mse) = run_measured(*MMFA, "train", "--db", url, env=TWO_THREADS).seconds, answers(url)
        (seconds, *sizes), (other_lists, other_mse) = train_on_dask(url), answers(url)
        agreement = np.mean((lists[:, :, None] == other_lists[:, None]).any(axis=2))
        rows.append((url, alone, seconds, seconds / alone, *sizes, f"{agreement:.2%}", f"{other_mse / mse - 1:+.4%}"))
    header = "One process s", "Dask s", "Ratio", "Coordinator GB", "Workers GB", "Sent GB", "Top-10 agree", "MSE change"
    print_table(("Database", *header), rows)


if __name__ == "__main__":
    main()

"""A synthetic long tail of titled items, at growing sizes: import, training, the server's memory, and its lists.

Each size has as many users as items, and 20 events a user.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.load import approximate_paths, filtered_paths, load, plain_paths, serving, shares_kept
from benchmarks.measuring import MMFA, print_table, run_measured
from benchmarks.serving import in_turns

EVENTS_A_USER = 20
_ITEMS_A_TOPIC, _WORDS_A_TOPIC, _COMMON_WORDS = 200, 20, 2_000
_YEAR_SECONDS, _FIRST_SECOND = 365 * 86_400, 1_700_000_000
_SYLLABLES = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]


def write_long_tail(folder: Path, size: int, seed: int = 0) -> None:
    """items.csv and events.csv. Item n has topic n % topics, and a user keeps mostly to two topics."""
    rng, topics = np.random.default_rng(seed), max(size // _ITEMS_A_TOPIC, 1)
    topic = np.arange(size) % topics
    words = [_skewed(rng, _COMMON_WORDS, size) for _ in range(2)]
    words += [_COMMON_WORDS + topic * _WORDS_A_TOPIC + _skewed(rng, _WORDS_A_TOPIC, size) for _ in range(3)]
    pl.select(
        item=pl.format("item-{}", pl.Series(np.arange(size))),
        title=pl.concat_str([_spelled(numbers) for numbers in words], separator=" "),
        category=pl.format("category {}", pl.Series(topic % 40)),
        price=pl.Series(rng.uniform(1, 200, size).round(2)),
        in_stock=pl.Series(rng.random(size) < 0.8),
    ).write_csv(folder / "items.csv")

    count, activity = size * EVENTS_A_USER, rng.lognormal(0, 1, size)
    users = np.append(np.arange(size), rng.choice(size, count - size, p=activity / activity.sum()))
    own = _skewed(rng, topics, 2 * size).reshape(size, 2)[users, rng.integers(0, 2, count)]
    chosen = np.where(rng.random(count) < 0.7, own, rng.integers(0, topics, count))
    pl.select(
        user=pl.format("user-{}", pl.Series(users)),
        item=pl.format("item-{}", pl.Series(chosen + topics * _skewed(rng, size // topics, count))),
        event=pl.Series(["view", "cart", "purchase"]).gather(rng.choice(3, count, p=[0.8, 0.1, 0.1])),
        timestamp=pl.Series(_FIRST_SECOND + rng.integers(0, _YEAR_SECONDS, count)),
    ).write_csv(folder / "events.csv")


def _skewed(rng: np.random.Generator, below: int, count: int) -> np.ndarray:
    """Whole numbers whose chance falls as a power of their size."""
    return (below * rng.random(count) ** 3).astype(np.int64)


def _spelled(numbers: np.ndarray) -> pl.Expr:
    """A made-up word of three syllables for each number."""
    base = len(_SYLLABLES)
    return pl.concat_str([pl.Series(_SYLLABLES).gather(numbers // base**place % base) for place in range(3)])


def measure(size: int, folder: Path, seconds: int, workers: int) -> dict[str, float]:
    write_long_tail(folder, size)
    database = str(folder / "mmfa.db")
    files = "--events", folder / "events.csv", "--items", folder / "items.csv"
    imported = run_measured(*MMFA, "import", *files, "--db", database)
    trained = run_measured(*MMFA, "train", "--db", database)
    figures = {"Import, seconds": imported.seconds, "Import, peak GB": imported.peak_gb}
    figures |= {"Training, seconds": trained.seconds, "Training, peak GB": trained.peak_gb}
    paths = plain_paths(database)
    with serving(*MMFA, "serve", "--db", database) as server:
        figures["Start-up, seconds"] = server.start_up_seconds
        approximate = approximate_paths(filtered := filtered_paths(server, paths))
        figures |= shares_kept(server, filtered, approximate)
        loads = in_turns({"Plain": (server, paths), "Approximate filtered": (server, approximate)}, seconds)
        for name, result in (loads | {"Filtered": load(server, filtered, seconds)}).items():
            assert not result.failed, result
            figures |= {f"{name} lists a second": result.rate, f"{name} lists, p99 ms": result.p99_ms}
        figures["Server, MB"] = server.memory_bytes() / 1e6
    with serving(*MMFA, "serve", "--db", database, "--workers", str(workers)) as server:
        server.client.post("/items", json={"id": "new", "title": "A posted item"}).raise_for_status()
        load(server, paths, seconds, connections=8 * workers)
        figures[f"Server of {workers} workers after a posted item, MB"] = server.memory_bytes() / 1e6
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, nargs="+", default=[10_000, 100_000, 1_000_000], help="the sizes")
    parser.add_argument("--seconds", type=int, default=10, help="of each load that is not taken in rounds")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    sizes, results = sorted(set(arguments.items)), []
    for size in sizes:
        with tempfile.TemporaryDirectory(prefix="mmfa-benchmark-") as folder:
            results.append(measure(size, Path(folder), arguments.seconds, arguments.workers))
    rows = [(name, *(figures[name] for figures in results)) for name in results[0]]
    for name in [name for name in results[0] if name.endswith(", MB")]:
        # The growth over the smallest size, so that the interpreter and its libraries are not charged to the items.
        more = zip(sizes[1:], results[1:], strict=True)
        per_item = [1e6 * (figures[name] - results[0][name]) / (size - sizes[0]) for size, figures in more]
        rows.append((name.replace("MB", "bytes for each further item"), "", *per_item))
    print_table(("Items", *(f"{size:,}" for size in sizes)), rows)


if __name__ == "__main__":
    main()

"""How an import's time and memory grow with the file, and its time beside the `sqlite3` module's on the same rows.

python -m benchmarks.importing ORDERS.csv[.gz]    # a shop's order lines, and ten times as many
python -m benchmarks.importing --synthetic 1      # a million titled items, a million users, 20 million events
"""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import MMFA, Run, print_table, run_measured
from mmfa_core.column_names import EVENT_COLUMNS
from mmfa_core.reading.matching import match_columns

_COPIES = 10
_BATCH_ROWS = 1_000_000
# The least that an import does: every row as text, with an index on the user and one on the item.
_PLAIN_IMPORT = """
import csv, sqlite3, sys
rows = csv.reader(open(sys.argv[1], encoding="utf-8", newline=""))
names = next(rows)
with sqlite3.connect(sys.argv[2]) as database:
    database.execute(f"CREATE TABLE log ({', '.join(f'c{n}' for n in range(len(names)))})")
    database.executemany(f"INSERT INTO log VALUES ({', '.join('?' * len(names))})", rows)
    for n in (names.index(name) for name in sys.argv[3:]):
        database.execute(f"CREATE INDEX by_{n} ON log (c{n})")
"""


def order_lines(path: Path, folder: Path) -> None:
    """The larger file is synthetic: each copy of the lines has customers and products of its own."""
    lines = pl.read_csv(path, infer_schema=False)
    columns = match_columns(lines, EVENT_COLUMNS)
    ids = columns["user"], columns["item"]
    rows = []
    for copies in (1, _COPIES):
        file = folder / f"orders-{copies}.csv"
        renamed = (
            lines.with_columns((str(10 + copy) + pl.col(name)).alias(name) for name in ids) for copy in range(copies)
        )
        pl.concat(renamed).write_csv(file)
        run = _import(folder / f"{copies}.db", "--events", file)
        plain = run_measured(sys.executable, "-c", _PLAIN_IMPORT, file, folder / f"plain-{copies}.db", *ids)
        rows.append((f"{copies}×", file.stat().st_size / 1e6, run.seconds, run.peak_gb, run.seconds / plain.seconds))
    growth = ("Growth", *(large / small for small, large in zip(rows[0][1:4], rows[1][1:4], strict=True)), "")
    print_table(("Order lines", "MB", "Seconds", "Peak GB", "Time over sqlite3's"), [*rows, growth])


def synthetic(millions: float, folder: Path) -> None:
    files = _write_synthetic(int(millions * 1e6), folder)
    flags = [part for kind, file in files.items() for part in (f"--{kind}", file)]
    plain = run_measured(sys.executable, "-c", _PLAIN_IMPORT, files["events"], folder / "plain.db", "user", "item")
    rows = []
    for name in ("First", "Again"):
        run = _import(folder / "synthetic.db", *flags)
        rows.append(
            (name, json.loads(run.output)["events_added"], run.seconds, run.peak_gb, run.seconds / plain.seconds)
        )
    print_table(
        ("Synthetic import", "Events added", "Seconds", "Peak GB", "Time over sqlite3's, of events alone"), rows
    )


def _write_synthetic(size: int, folder: Path) -> dict[str, Path]:
    rng, files = np.random.default_rng(0), {kind: folder / f"{kind}.csv" for kind in ("items", "users", "events")}
    words = [pl.Series(rng.zipf(1.3, size) % 50_000).cast(pl.String) for _ in range(5)]
    title = pl.concat_str(("w" + pl.lit(column) for column in words), separator=" ")
    ids = pl.DataFrame({"id": np.arange(size)})
    ids.with_columns(title=title, price=rng.integers(100, 10_000, size) / 100).write_csv(files["items"])
    ids.with_columns(age=rng.integers(18, 80, size), city="c" + words[0]).write_csv(files["users"])
    with files["events"].open("wb") as file:
        for start in range(0, 20 * size, _BATCH_ROWS):
            count = min(_BATCH_ROWS, 20 * size - start)
            events = {
                "user": rng.integers(size, size=count),
                "item": (size * rng.random(count) ** 3).astype(int),
                "event": rng.choice(["view", "cart", "purchase"], count, p=[0.8, 0.15, 0.05]),
                "timestamp": 1_700_000_000 + start + np.arange(count),
            }
            pl.DataFrame(events).write_csv(file, include_header=start == 0)
    return files


def _import(database: Path, *flags: object) -> Run:
    return run_measured(*MMFA, "import", *flags, "--db", database, "--json")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("orders", nargs="?", type=Path)
    parser.add_argument("--synthetic", type=float, metavar="MILLIONS", help="of items and of users")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.orders:
            order_lines(arguments.orders, Path(folder))
        if arguments.synthetic:
            synthetic(arguments.synthetic, Path(folder))


if __name__ == "__main__":
    main()

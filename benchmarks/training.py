"""Fitting, importing and training, beside the peers and the sqlite3 shell."""

from __future__ import annotations

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import MMFA, Run, print_table, run_measured

FITS = ("mmfa", "implicit", "cmfrec")
_AS_PARQUET = """
import sys
from pathlib import Path
from mmfa.datasets.reading.dataset import DEFAULT_OPTIONS, Dataset
from mmfa.datasets.transfer.frames import read_frames
events, items, _ = read_frames(Dataset.locate(Path(sys.argv[1]), None, None, DEFAULT_OPTIONS))
ratings = events.drop("event", "value").cast({"timestamp": int})
ratings.write_csv(f"{sys.argv[2]}/ratings.csv", include_header=False)
ratings.write_parquet(f"{sys.argv[2]}/ratings.parquet")
items.drop("attributes").write_parquet(f"{sys.argv[2]}/items.parquet")
"""
_SHELL_IMPORT = """
CREATE TABLE ratings (user INTEGER, item INTEGER, rating REAL, time INTEGER, PRIMARY KEY (user, item));
.import --csv '{}' ratings
"""


def database_of(data: Path, folder: Path) -> Path:
    return folder / f"{data.name}.db"


def import_and_train(data: Path, folder: Path) -> tuple[Run, Run]:
    database = database_of(data, folder)
    return run_measured(*MMFA, "import", data, "--db", database), run_measured(*MMFA, "train", "--db", database)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a MovieLens-like folder")
    parser.add_argument("others", type=Path, nargs="*", help="more folders, to import and train beside it")
    parser.add_argument("--keep", type=Path, help="an empty folder for the databases, named after their data")
    parser.add_argument("--repeats", type=int, default=3, help="of each fit, whose medians are shown")
    arguments = parser.parse_args()
    # These two pin OpenBLAS to one kernel, which slows the peers.
    environment = {k: v for k, v in os.environ.items() if k not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
    with tempfile.TemporaryDirectory(prefix="mmfa-") as name:
        folder = Path(name)
        run_measured(sys.executable, "-c", _AS_PARQUET, arguments.data, folder)  # a child's peak starts at its parent's
        frames = folder / "ratings.parquet", folder / "items.parquet"
        shell = run_measured("sqlite3", folder / "shell.db", stdin=_SHELL_IMPORT.format(folder / "ratings.csv"))
        imported, trained = import_and_train(arguments.data, arguments.keep or folder)
        commands = {name: (sys.executable, "-m", "benchmarks.fits", name, *frames) for name in FITS}
        rounds = []  # in turns, so that a slow minute of the machine's falls on all alike
        for _ in range(arguments.repeats):
            training = run_measured(*MMFA, "train", "--db", database_of(arguments.data, arguments.keep or folder))
            fitting = (float(run_measured(*commands[name], env=environment).output) for name in FITS)
            rounds.append((training.seconds, *fitting))
        train, ours, implicit, cmfrec = map(statistics.median, zip(*rounds, strict=True))
        pairs = [
            ("Recommender().fit / implicit ALS", ours, implicit),
            ("Recommender().fit / cmfrec", ours, cmfrec),
            ("mmfa train / the fit alone", train, ours),
            ("mmfa import / sqlite3 .import", imported.seconds, shell.seconds),
        ]
        print_table(("Measure", "Seconds", "Against", "Ratio"), [(*pair, pair[1] / pair[2]) for pair in pairs])

        runs = {arguments.data: (imported, trained)}
        runs |= {other: import_and_train(other, arguments.keep or folder) for other in arguments.others}
        print_table(
            ("Data", "Import s", "Import GB", "Train s", "Train GB", "Train time ratio", "Train memory ratio"),
            [
                (data.name, *first[:2], *then[:2], then.seconds / trained.seconds, then.peak_gb / trained.peak_gb)
                for data, (first, then) in runs.items()
            ],
        )


if __name__ == "__main__":
    main()

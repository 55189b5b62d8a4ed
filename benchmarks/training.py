"""Fitting, importing and training, beside the peers and the sqlite3 shell."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import MMFA, Run, print_table, run_measured

_AS_PARQUET = """
import sys
from pathlib import Path
from mmfa.datasets.dataset import DEFAULT_OPTIONS, Dataset
from mmfa.datasets.frames import read_frames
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


def import_and_train(data: Path, folder: Path) -> tuple[Run, Run]:
    database = folder / f"{data.name}.db"
    return run_measured(*MMFA, "import", data, "--db", database), run_measured(*MMFA, "train", "--db", database)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a MovieLens-like folder")
    parser.add_argument("others", type=Path, nargs="*", help="more folders, to import and train beside it")
    parser.add_argument("--keep", type=Path, help="an empty folder for the databases, named after their data")
    arguments = parser.parse_args()
    # These two pin OpenBLAS to one kernel, which slows the peers.
    environment = {k: v for k, v in os.environ.items() if k not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
    with tempfile.TemporaryDirectory(prefix="mmfa-") as name:
        folder = Path(name)
        run_measured(sys.executable, "-c", _AS_PARQUET, arguments.data, folder)  # a child's peak starts at its parent's
        frames = folder / "ratings.parquet", folder / "items.parquet"
        fits = {
            name: float(run_measured(sys.executable, "-m", "benchmarks.fits", name, *frames, env=environment).output)
            for name in ("mmfa", "implicit", "cmfrec")
        }
        shell = run_measured("sqlite3", folder / "shell.db", stdin=_SHELL_IMPORT.format(folder / "ratings.csv"))
        imported, trained = import_and_train(arguments.data, arguments.keep or folder)
        pairs = [
            ("Recommender().fit / implicit ALS", fits["mmfa"], fits["implicit"]),
            ("Recommender().fit / cmfrec", fits["mmfa"], fits["cmfrec"]),
            ("mmfa train / the fit alone", trained.seconds, fits["mmfa"]),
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

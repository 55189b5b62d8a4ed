"""What `--thorough` costs: its training and its served lists, beside the default model's on the same data."""

from __future__ import annotations

import argparse
import json
from contextlib import ExitStack
from pathlib import Path

from benchmarks.load import plain_paths, serving
from benchmarks.measuring import MMFA, print_table, run_measured
from benchmarks.serving import in_turns
from mmfa.scratch import scratch_folder

FLAGS = {"Default": [], "Thorough": ["--thorough"]}


def train(events: Path, database: Path, flags: list[str]) -> tuple[float, list[str]]:
    """The seconds that it takes, without the process's start; and the model's signals."""
    run_measured(*MMFA, "import", "--events", events, "--db", database)
    version = json.loads(run_measured(*MMFA, "train", *flags, "--json", "--db", database).output)
    return version["figures"]["seconds"], [signal["name"] for signal in version["blend"]["signals"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", type=Path, help="a file that `mmfa import --events` reads")
    parser.add_argument("--seconds", type=int, default=3, help="of the load that warms each server up")
    arguments = parser.parse_args()
    with scratch_folder() as folder, ExitStack() as stack:
        trained = {name: train(arguments.events, folder / name, flags) for name, flags in FLAGS.items()}
        servers = {name: stack.enter_context(serving(*MMFA, "serve", "--db", str(folder / name))) for name in FLAGS}
        paths = plain_paths(str(folder / "Default"))
        loads = in_turns({name: (server, paths) for name, server in servers.items()}, arguments.seconds)
    (usual_seconds, usual_signals), usual_rate, rows = trained["Default"], loads["Default"].rate, []
    for name, (seconds, signals) in trained.items():
        added, rate = ", ".join(sorted(set(signals) - set(usual_signals))), loads[name].rate
        rows.append((name, added, seconds, seconds / usual_seconds, rate, rate / usual_rate))
    print_table(("Model", "Signals added", "Training, s", "Ratio", "Lists a second", "Ratio"), rows)


if __name__ == "__main__":
    main()

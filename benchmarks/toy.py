"""Run every benchmark at a toy size, on synthetic data, to check that each still runs. The figures mean nothing."""

from __future__ import annotations

import argparse
import importlib
import multiprocessing
import os
import shlex
import sys
import tempfile
import time
from pathlib import Path
from types import ModuleType
from typing import Any

from benchmarks.toy_data import write_toy_data

_SMALL_SHOP = {"USERS": 300, "ITEMS": 200}
_ONE_ROUND = {"serving._ROUNDS": 1, "serving._ROUND_SECONDS": 1, "load._LISTS_COMPARED": 20}
# By benchmark: its arguments, in which {name} is a path of `write_toy_data`; and smaller values for its constants.
TOYS: dict[str, tuple[str, dict[str, Any]]] = {
    "accuracy": ("{films}", {"SEEDS": (0,)}),
    "cramer_rao": ("--plot {scratch}/plot.png", {"REPEATS": 1, "REALISATIONS": 20}),
    "dask_training": ("{database}", {"ROUNDS": 1}),
    "events": ("{database} --rounds 1 --seconds 1", {}),
    "experiments": ("--experiments 60", {}),
    "importing": ("{orders} --synthetic 0.001", {}),
    "kills": ("--kills 2", _SMALL_SHOP),
    "live": (
        "--events 5000",
        _SMALL_SHOP | {"LOGS": [(5000, 200)] * 2, "BATCHES": (1, 100), "CRAWL": 21_000, "REPEATS": 3},
    ),
    "long_tail": ("{lines} --repeats 1", {}),
    "million": ("--items 1000 --seconds 1", _ONE_ROUND),
    "new_items": ("{films}", {}),
    "new_users": ("{films}", {}),
    "reports": ("--lists 20000", {}),
    "served_replay": ("{clicks} --questions 20", {}),
    "serving": ("{database} --seconds 1", _ONE_ROUND),
    "shelves": ("{database} --seconds 1", _ONE_ROUND),
    "stalls": ("", _SMALL_SHOP | {"BATCH": 200, "SECONDS": 1}),
    "tables": ("{trips}", {"REPEATS": 1, "CASES": [("mmfa", 500), ("factor-analysis", 500), *[("mmfa", 500)] * 2]}),
    "taxi": ("{trips} --plot {scratch}/plot.png", {}),
    "thorough": ("{clicks} --seconds 1", _ONE_ROUND),
    "training": ("{films} --repeats 1", {}),
}


def locate(name: str, target: str) -> tuple[ModuleType, str]:
    """The module and the name of a benchmark's `CONSTANT`, or of a `module.CONSTANT`. It must exist."""
    owner, _, constant = target.rpartition(".")
    module = importlib.import_module(f"benchmarks.{owner or name}")
    getattr(module, constant)
    return module, constant


def run(name: str, arguments: list[str], constants: dict[str, Any], output: Path) -> None:
    """In a process of its own, since a benchmark may change its environment."""
    with output.open("w") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())
    for target, value in constants.items():
        setattr(*locate(name, target), value)
    sys.argv[1:] = arguments
    importlib.import_module(f"benchmarks.{name}").main()


def passes(name: str, paths: dict[str, Path]) -> bool:
    """Whether it ends well, and prints a table."""
    (line, constants), output, started = TOYS[name], paths["scratch"] / "output.txt", time.perf_counter()
    arguments = [word.format_map(paths) for word in shlex.split(line)]
    process = multiprocessing.get_context("spawn").Process(target=run, args=(name, arguments, constants, output))
    process.start()
    process.join()
    has_run = process.exitcode == 0 and "| --- |" in output.read_text()
    print(f"{name}: ran in {time.perf_counter() - started:.0f} s" if has_run else f"{name}: FAILED", flush=True)
    if not has_run:
        print(output.read_text(), flush=True)
    return has_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these, of: {', '.join(TOYS)}")
    names = parser.parse_args().names or list(TOYS)
    if unknown := set(names) - set(TOYS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory(prefix="mmfa-toy-") as folder:
        paths = write_toy_data(Path(folder)) | {"scratch": Path(folder)}
        failed = [name for name in names if not passes(name, paths)]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()

"""A command's result as a file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from mmfa.errors import InvalidInputError
from mmfa.files.spreadsheet import write_csv
from mmfa.scratch import scratch_folder
from mmfa_core.archive import written_whole


def check_target(target: Path) -> None:
    if target.suffix.lower() not in (".csv", ".parquet"):
        raise InvalidInputError(f"{target}: the output's name must end in .csv or .parquet")
    check_folder(target)


def check_folder(target: Path) -> None:
    """Before the work, so that none is wasted."""
    if not target.parent.is_dir() or target.is_dir():
        raise InvalidInputError(f"{target}: the output must be a file in a folder that exists")


def write_frames(frames: Iterable[pl.DataFrame], target: Path) -> int:
    """CSV or Parquet, by the name, one frame in memory at a time. Returns the number of rows."""
    check_target(target)
    heights: list[int] = []
    if target.suffix.lower() == ".csv":
        write_csv(counted(frames, heights), target)
        return sum(heights)
    with scratch_folder() as folder, written_whole(target) as file:
        parts = []
        for number, frame in enumerate(counted(frames, heights)):
            parts.append(folder / f"{number}.parquet")
            frame.write_parquet(parts[-1], compression="lz4")
        pl.scan_parquet(parts, glob=False).sink_parquet(file)
    return sum(heights)


def counted(frames: Iterable[pl.DataFrame], heights: list[int]) -> Iterator[pl.DataFrame]:
    for frame in frames:
        heights.append(frame.height)
        yield frame

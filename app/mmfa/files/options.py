"""What the user may tell the reader, and the limits that it keeps to."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from mmfa_core.times.dates import DateOrder

LINE_BYTES = 16 * 2**20  # also of a quoted value that spans lines
COLUMNS = 10_000
UNPACKED_BYTES = 64 * 2**30
WHOLE_FILE_BYTES = 2**30  # of what cannot be streamed: a workbook, a JSON array, a Parquet column chunk
SHEET_CELLS = 100_000_000  # of all a workbook's sheets, empty ones included
# Tables pack to between a third and a fiftieth of their size; a bomb packs to a thousandth.
PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 64 * 2**20


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is None is worked out from the file."""

    columns: tuple[tuple[str, str], ...] = ()  # (role, the file's name for it); an empty name means "there is none"
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: DateOrder | None = None
    header: bool | None = None
    sheet: str | None = None
    skip_bad_rows: bool = False
    unrated: tuple[str, ...] = ()  # the values that mean "not rated"
    wide: bool = False  # the feedback is a table of users by items
    user: str | None = None  # the feedback is this one user's
    verbatim: bool = False  # the files are an export of ours, so nothing in them is second-guessed
    warn: Callable[[str], None] = logging.getLogger("mmfa.datasets").warning  # told of every assumption


DEFAULT_OPTIONS = ReadOptions()

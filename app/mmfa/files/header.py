"""Finding where a table starts, under any title rows, and what its columns are called."""

from __future__ import annotations

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from mmfa.files import options
from mmfa.files.reading import IsHeader, Reading
from mmfa.files.records import Record

SAMPLE_ROWS = 200
_TITLE_ROWS = 50
_VALUE = re.compile(r"[-+]?[\d.,]*\d[\d.,:/ TZ+-]*")  # a number or a date


class Header(NamedTuple):
    names: list[str]
    line: int  # of the header, or of the first row if there is none
    present: bool
    unnamed: set[str]

    def is_above(self, line: int) -> bool:
        return self.line < line if self.present else self.line <= line


def find_header(sample: Sequence[Record], is_header: IsHeader, reading: Reading, usual: bool = True) -> Header:
    """`is_header` knows the names that the caller wants. `usual` says whether this format tends to have a header."""
    rows = [Record(row.line, [cell.strip() for cell in row.cells]) for row in sample if "".join(row.cells).strip()]
    if not rows:
        raise reading.error("it is empty")
    if max(len(row.cells) for row in rows) > options.COLUMNS:
        raise reading.error(f"it has more than {options.COLUMNS:,} columns, which is the limit")
    first, present = _first_row(rows, is_header, reading.options.header, usual)
    row = rows[first]
    reading.layout["header"] = f"{reading.unit} {row.line}" if present else None
    if first:
        reading.assume(f"the table starts at {reading.unit} {row.line}; what is above it is taken for a title")
    if not present:
        width = Counter(len(row.cells) for row in rows[first:]).most_common(1)[0][0]
        return Header([str(number + 1) for number in range(width)], row.line, False, set())
    names = [" ".join(cell.replace("\0", "").split()) or f"column {n}" for n, cell in enumerate(row.cells, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise reading.error(f"two columns are called {repeated[0]!r}. Rename one, or pass --no-header", row.line)
    return Header(names, row.line, True, {name for name, cell in zip(names, row.cells, strict=True) if not cell})


def _first_row(rows: Sequence[Record], is_header: IsHeader, told: bool | None, usual: bool) -> tuple[int, bool]:
    filled = [sum(map(bool, row.cells)) for row in rows]
    typical = statistics.median_high(filled)
    wide = [n for n, count in enumerate(filled) if 2 * count > typical]
    if told is False:
        return wide[0], False
    known = [n for n, row in enumerate(rows[:_TITLE_ROWS]) if is_header(row.cells) and filled[n] >= min(typical, 2)]
    if known:
        return known[0], True
    for n in wide[:_TITLE_ROWS]:
        # An index column often has no name, so a header may be one cell short.
        widest_yet = filled[n] >= typical - (not rows[n].cells[0]) and filled[n] > max(filled[:n], default=0)
        if usual and widest_yet and not any(map(_VALUE.fullmatch, rows[n].cells)):
            return n, True
    return wide[0], bool(told)

"""Telling a row that was broken over several lines from rows that only lack their last, empty cells."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from mmfa.files.records import Record

_NUMBER_OR_DATE = re.compile(r"[-+]?[\d.,:/ -]*\d")


class BrokenRows:
    """Judges short lines by how their cells fit the columns of `sample`'s complete rows."""

    def __init__(self, sample: Iterable[Record], width: int) -> None:
        self._width = width
        complete = [record.cells for record in sample if len(record.cells) == width]
        self._shapes = [{_shape(row[column]) for row in complete} - {None} for column in range(width)]
        self._waiting: list[Record] = []  # a short line, and those that continue it

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def marked(self, records: Iterable[Record]) -> Iterator[Record]:
        """The records, with each broken row as one that has a flaw. A short line waits for the next, or for `rest`."""
        for record in records:
            if len(record.cells) >= self._width or record.flaw:
                yield from self.rest()
                yield record
            elif "".join(record.cells).strip():
                if self._waiting and not self._continues(record.cells):
                    yield from self.rest()
                self._waiting.append(record)

    def rest(self) -> Iterator[Record]:
        lines, self._waiting = self._waiting, []
        if len(lines) > 1:
            yield lines[0]._replace(flaw=f"a row is broken over lines {lines[0].line} to {lines[-1].line}")
        elif lines and len(lines[0].cells) > 1 and self._starts_with_prose(lines[0].cells):
            yield lines[0]._replace(flaw="there is only the end of a row")
        else:
            yield from lines

    def _continues(self, cells: Sequence[str]) -> bool:
        broken_column = sum(len(line.cells) - 1 for line in self._waiting)
        if broken_column + len(cells) != self._width:
            is_prose = _shape(cells[0]) == "words" if len(cells) == 1 else self._starts_with_prose(cells)
            return is_prose and len(self._waiting[0].cells) > 1
        as_a_row = self._misfits(cells, 0)
        return as_a_row > 0 and as_a_row >= self._misfits(cells[1:], broken_column + 1)

    def _starts_with_prose(self, cells: Sequence[str]) -> bool:
        return _shape(cells[0]) == "words" and bool(self._shapes[0]) and "words" not in self._shapes[0]

    def _misfits(self, cells: Sequence[str], first_column: int) -> int:
        """One word may stand where others have several, but not the reverse in the first column, which holds ids."""
        pairs = zip(map(_shape, cells), self._shapes[first_column:], strict=False)
        wrong = sum(
            bool(shape and seen) and (shape == "number") not in {s == "number" for s in seen} for shape, seen in pairs
        )
        return wrong + (first_column == 0 and self._starts_with_prose(cells))


def _shape(cell: str) -> str | None:
    if not (cell := cell.strip()):
        return None
    return "number" if _NUMBER_OR_DATE.fullmatch(cell[:40]) else "words" if " " in cell else "word"

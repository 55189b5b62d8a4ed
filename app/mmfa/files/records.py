"""Splitting delimited text line by line. It is slow beside Polars, but forgiving, and it knows every line's number."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from mmfa.files import options
from mmfa.files.text import Block

UNQUOTED_SEPARATOR = "::"  # MovieLens's files give quotes no meaning


class Record(NamedTuple):
    line: int
    cells: list[str]
    flaw: str | None = None  # why it is no row


class Splitter:
    """Splits at a separator, minding quotes. A quote that does not wrap a whole cell is text, as in `12" single`."""

    def __init__(self, separator: str) -> None:
        self.separator = separator
        gap = "" if separator == " " else " *+"
        self._opening = re.compile(f'{gap}"')
        self._closing = re.compile(rf'((?:[^"]++|"")*+)"{gap}(?={re.escape(separator)}|[\r\n]*\Z)')
        self._inside = re.compile(r'(?:[^"]++|"")*+')

    def records(self, block: Block, following: Iterator[Block]) -> Iterator[Record]:
        """The block's records. If its last quoted cell runs on, the following block is taken too."""
        lines = deque(_lines(block))
        while lines:
            number, text = lines.popleft()
            if '"' not in text or self.separator == UNQUOTED_SEPARATOR:
                yield Record(number, text.rstrip("\r\n").split(self.separator))
            elif (cells := self._split(text, lines, following)) is not None:
                yield Record(number, cells)
            else:
                yield Record(number, text.rstrip("\r\n").split(self.separator), "a quote never closes")

    def _split(self, text: str, lines: deque[tuple[int, str]], following: Iterator[Block]) -> list[str] | None:
        cells, start = [], 0
        while True:
            quoted = None
            if opening := self._opening.match(text, start):
                if self._inside.fullmatch(text, opening.end()):
                    rest = self._run_on(lines, following)
                    if rest is None:
                        return None
                    text += rest
                quoted = self._closing.match(text, opening.end())
            end = text.find(self.separator, quoted.end() if quoted else start)
            cell = text[start:].rstrip("\r\n") if end < 0 else text[start:end]
            cells.append(quoted[1].replace('""', '"') if quoted else cell)
            if end < 0:
                return cells
            start = end + len(self.separator)

    def _run_on(self, lines: deque[tuple[int, str]], following: Iterator[Block]) -> str | None:
        """The further lines of an open quoted cell. If it never closes properly, they are left where they were."""
        taken, size = [], 0
        while size <= options.LINE_BYTES:
            if not lines and (block := next(following, None)):
                lines.extend(_lines(block))
            if not lines:
                break
            taken.append(lines.popleft())
            text = taken[-1][1]
            size += len(text)
            if self._closing.match(text):
                return "".join(text for _, text in taken)
            if not self._inside.fullmatch(text):
                break
        lines.extendleft(reversed(taken))
        return None


def _lines(block: Block) -> Iterator[tuple[int, str]]:
    return enumerate((line.decode() for line in block.data.splitlines(keepends=True)), block.first_line)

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


class _Quoting:
    """One way to write a quote inside a quoted cell. `text` matches what may stand between the cell's own quotes."""

    def __init__(self, text: str, escape: str, separator: str) -> None:
        # Atomic groups, since a possessive repeat of a group matches wrongly in Python 3.11.2, which Debian 12 ships.
        gap, mark = "" if separator == " " else " *+", re.escape(separator)
        cell = rf'(?:{gap}"{text}"{gap}|(?!{gap}")(?>(?:(?!{mark})[^"])*))'
        self.opening = re.compile(f'{gap}"')
        self.closing = re.compile(rf'({text})"{gap}(?={mark}|[\r\n]*\Z)', re.DOTALL)
        self.inside = re.compile(text, re.DOTALL)
        self.whole_line = re.compile(rf"{cell}(?>(?:{mark}{cell})*)[\r\n]*", re.DOTALL)
        self._escape = re.compile(escape)

    def unescaped(self, text: str) -> str:
        return self._escape.sub(lambda escape: escape[0][1], text)


class Splitter:
    """Splits at a separator, minding quotes. A quote that does not wrap a whole cell is text, as in `12" single`.

    Inside a cell a quote is doubled or, as MySQL and PHP write it, follows a backslash.
    """

    def __init__(self, separator: str) -> None:
        self.separator = separator
        self._doubled = _Quoting(r'(?>(?:[^"]++|"")*)', '""', separator)
        self._backslashed = _Quoting(r'(?>(?:[^"\\]++|\\.|"")*)', r'""|\\["\\]', separator)
        # With doubled quotes, a backslash and a quote are followed by another quote, or end the cell.
        self._sign_of_backslashes = re.compile(
            rb'\\"(?!"|[ \r]*(?:%b|$))|\\""\r?$' % re.escape(separator.encode()), re.M
        )
        self._has_backslashes = False

    def records(self, block: Block, following: Iterator[Block]) -> Iterator[Record]:
        """The block's records. If its last quoted cell runs on, the following block is taken too."""
        lines = deque(_lines(block))
        self._has_backslashes |= self._sign_of_backslashes.search(block.data) is not None
        while lines:
            number, text = lines.popleft()
            if '"' not in text or self.separator == UNQUOTED_SEPARATOR:
                yield Record(number, text.rstrip("\r\n").split(self.separator))
            elif (cells := self._split(text, lines, following)) is not None:
                yield Record(number, cells)
            else:
                yield Record(number, text.rstrip("\r\n").split(self.separator), "a quote never closes")

    def _quoting_of(self, line: str) -> _Quoting:
        if not self._has_backslashes and '\\"' not in line:
            return self._doubled
        if self._doubled.whole_line.fullmatch(line):
            return self._doubled
        return (
            self._backslashed
            if self._has_backslashes or self._backslashed.whole_line.fullmatch(line)
            else self._doubled
        )

    def _split(self, text: str, lines: deque[tuple[int, str]], following: Iterator[Block]) -> list[str] | None:
        cells, start, quoting = [], 0, self._quoting_of(text)
        while True:
            quoted = None
            if opening := quoting.opening.match(text, start):
                if quoting.inside.fullmatch(text, opening.end()):
                    rest = _run_on(lines, following, quoting)
                    if rest is None:
                        return None
                    text += rest
                quoted = quoting.closing.match(text, opening.end())
            end = text.find(self.separator, quoted.end() if quoted else start)
            cell = text[start:].rstrip("\r\n") if end < 0 else text[start:end]
            cells.append(quoting.unescaped(quoted[1]) if quoted else cell)
            if end < 0:
                return cells
            start = end + len(self.separator)


def _run_on(lines: deque[tuple[int, str]], following: Iterator[Block], quoting: _Quoting) -> str | None:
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
        if quoting.closing.match(text):
            return "".join(text for _, text in taken)
        if not quoting.inside.fullmatch(text):
            break
    lines.extendleft(reversed(taken))
    return None


def _lines(block: Block) -> Iterator[tuple[int, str]]:
    return enumerate((line.decode() for line in block.data.splitlines(keepends=True)), block.first_line)

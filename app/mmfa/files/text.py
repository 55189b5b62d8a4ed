"""From a text file in any encoding to blocks of whole lines in UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

from mmfa.files import options
from mmfa.files.reading import Reading, shown
from mmfa.files.sources import first_bytes

BLOCK_BYTES = 8 * 2**20
_SAMPLE_BYTES = 2**16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NON_ASCII_WORD = re.compile(rb"[A-Za-z]{0,30}[\x80-\xff][A-Za-z\x80-\xff]{0,60}")
# What another code page looks like when it is read as Western: a run of accents, a sign inside a word, a hole.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}|[A-Za-z][‚ƒ„†‡ˆ‰‹›“”˜¢-¬¯-³µ¶¸¹»-¿÷][A-Za-z]|\ufffd")
_LEAST_COHERENCE = 0.3


class Block(NamedTuple):
    first_line: int
    data: bytes  # ends with a line end
    lines: int


def text_blocks(path: Path, reading: Reading) -> Iterator[Block]:
    encoding = reading.layout["encoding"] = _encoding(path, reading)
    line, rest = 1, b""
    try:
        for chunk in _utf8_chunks(path, encoding, reading):
            data = (rest + chunk).removeprefix(codecs.BOM_UTF8) if line == 1 else rest + chunk
            # A carriage return at the very end may be the first half of a Windows line end.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            if len(data) > options.LINE_BYTES and not re.match(rb"[^\r\n]{0,%d}+[\r\n]" % options.LINE_BYTES, data):
                raise reading.error(f"it is longer than {options.LINE_BYTES // 2**20} MiB, the limit for a line", line)
            if end:
                yield (block := Block(line, data[:end], _count_lines(data[:end])))
                line += block.lines
            rest = data[end:]
    except UnicodeError as error:
        data, place = (error.object, error.start) if isinstance(error, UnicodeDecodeError) else (b"", 0)
        cause = f"{data[max(place - 12, 0) : place + 4]!r} is not {encoding} text. Mend it, or pass --encoding"
        raise reading.error(cause, line + data.count(b"\n", 0, place)) from None
    if rest := rest.removesuffix(b"\x1a"):  # DOS's end-of-file mark
        yield Block(line, rest + b"\n", 1)


def _count_lines(data: bytes) -> int:
    return data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(BLOCK_BYTES):
            yield chunk


def _utf8_chunks(path: Path, encoding: str, reading: Reading) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    size, done = path.stat().st_size, 0
    for chunk in _chunks(path):
        done += len(chunk)
        reading.share_read = done / max(size, done)
        text = decoder.decode(chunk, final=done >= size)
        yield chunk if encoding == "utf-8" else text.encode()


def _encoding(path: Path, reading: Reading) -> str:
    head = first_bytes(path, 4096)
    if marked := next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None):
        return marked
    if reading.options.encoding:
        try:
            "".encode(reading.options.encoding)
        except LookupError:
            raise reading.error(f"--encoding {reading.options.encoding} is not a known text encoding") from None
        return codecs.lookup(reading.options.encoding).name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > max(len(head) // 50, 2):
        raise reading.error("it is not a table: mmfa reads CSV and other delimited text, JSON Lines, Parquet and xlsx")
    sample = _first_bytes_outside_utf8(path)
    return "utf-8" if sample is None else _code_page(sample, reading)


def _first_bytes_outside_utf8(path: Path) -> bytes | None:
    """None for UTF-8, and for UTF-8 with a stray byte, which is better refused at its line than garbled."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    seen_utf8 = False
    for chunk in _chunks(path):
        try:
            seen_utf8 |= not decoder.decode(chunk).isascii()
        except UnicodeDecodeError:
            text = chunk.decode(errors="replace")
            stray = text.count("\ufffd")
            well_formed = len(text) - len(text.encode("ascii", "ignore")) - stray
            return None if seen_utf8 or well_formed >= stray else chunk
    return None


def _code_page(chunk: bytes, reading: Reading) -> str:
    sample = b"\n".join(line for line in chunk.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    words = _NON_ASCII_WORD.findall(sample)
    foreign = sum(_NOT_WESTERN.search(word.decode("cp1252", "replace")) is not None for word in words)
    encoding = "cp1252"
    if foreign > len(words) // 20:
        guess = charset_normalizer.from_bytes(sample.rpartition(b"\n")[0] or sample).best()
        if guess is None or guess.coherence < _LEAST_COHERENCE:
            raise reading.error(
                f"it is not UTF-8, and its code page cannot be told from {words[0]!r}. Save it as UTF-8, or name the "
                "code page with --encoding, such as cp1250, cp1251, cp1252, cp850, mac_roman or shift_jis"
            )
        encoding = codecs.lookup(guess.encoding).name
    example = shown(max(words[:20], key=len).decode(encoding, "replace"))
    reading.assume(f"not UTF-8, so read as {encoding}. If {example} looks wrong, pass --encoding")
    return encoding

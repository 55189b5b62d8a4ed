"""From a path to a plain file on disk, through gzip and zip."""

from __future__ import annotations

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from mmfa.errors import InvalidInputError
from mmfa.files import options
from mmfa.scratch import scratch_folder

_DEEPEST_PACKING = 3
_CHUNK_BYTES = 2**20
# zipfile raises RuntimeError for a password, and NotImplementedError, its subclass, for an unknown method.
DAMAGED_ARCHIVE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)


class Source(NamedTuple):
    """A file, or one member of a zip."""

    path: Path
    member: str | None = None

    @property
    def file_name(self) -> str:
        return PurePosixPath(self.member).name if self.member else self.path.name

    def __str__(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)


def first_bytes(path: Path, count: int = 8) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def is_archive(path: Path) -> bool:
    """A zip of files, as opposed to a workbook, which is a zip too."""
    return path.is_file() and first_bytes(path, 4) in (b"PK\3\4", b"PK\5\6") and not _is_workbook(path)


def list_sources(path: Path) -> list[Source]:
    """The files in a zip, or in a folder and the folders directly under it, without the system's hidden ones."""
    if path.is_dir():
        files = sorted([*path.glob("*"), *path.glob("*/*")])
        return [Source(file) for file in files if file.is_file() and not _is_hidden(file.relative_to(path).parts)]
    with clear_archive_errors(str(path)), zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(name) for name in archive.namelist()]
        return [
            Source(path, name)
            for name, member in zip(archive.namelist(), members, strict=True)
            if not name.endswith("/") and not _is_hidden(member.parts)
        ]


@contextmanager
def unpacked(source: Source) -> Iterator[Path]:
    """The source as a plain file. Whatever is unpacked goes under a name of ours, never one from the archive."""
    name = str(source)
    if source.path.is_dir() or not source.path.exists():
        raise InvalidInputError(f"{name} is a folder, not a file" if source.path.is_dir() else f"{name} does not exist")
    allowance = unpacking_allowance(source.path)
    with scratch_folder() as folder:
        for depth in range(_DEEPEST_PACKING + 1):
            with ExitStack() as stack:
                stack.enter_context(clear_archive_errors(name))
                packed = _open_layer(source, stack, name, allowance)
                if packed is None:
                    break
                source = Source(folder / str(depth))
                _copy(packed, source.path, name, allowance)
        else:
            raise InvalidInputError(f"{name} is packed more than {_DEEPEST_PACKING} times over: unpack it first")
        yield source.path


def unpacking_allowance(path: Path) -> int:
    if not path.is_file():
        return options.UNPACKED_BYTES
    by_ratio = max(path.stat().st_size * options.PACKING_RATIO, options.ALWAYS_UNPACKED_BYTES)
    return min(by_ratio, options.UNPACKED_BYTES)


def too_large(name: str, allowance: int) -> InvalidInputError:
    return InvalidInputError(
        f"{name} unpacks to more than {allowance // 2**20:,} MiB, the limit for a packed file of its size"
    )


@contextmanager
def clear_archive_errors(name: str) -> Iterator[None]:
    try:
        yield
    except DAMAGED_ARCHIVE as error:
        raise InvalidInputError(f"{name} is damaged, cut short or locked: {error}") from None


def _open_layer(source: Source, stack: ExitStack, name: str, allowance: int) -> IO[bytes] | BufferedIOBase | None:
    if not source.path.is_file():  # a pipe can be read only once
        return stack.enter_context(source.path.open("rb"))
    if first_bytes(source.path, 2) == b"\x1f\x8b":
        return stack.enter_context(gzip.GzipFile(source.path))
    if not is_archive(source.path):
        return None
    archive = stack.enter_context(zipfile.ZipFile(source.path))
    member = archive.getinfo(source.member or _only_member(source.path, name))
    if member.file_size > allowance:
        raise too_large(name, allowance)
    return stack.enter_context(archive.open(member))


def _only_member(path: Path, name: str) -> str:
    members = [source.member or "" for source in list_sources(path)]
    tables = [member for member in members if not PurePosixPath(member).name.lower().startswith(("readme", "licen"))]
    if len(tables) != 1:
        raise InvalidInputError(f"{name} holds {len(tables)} files, {tables[:5]}, not one: unpack it and name one")
    return tables[0]


def _copy(packed: IO[bytes] | BufferedIOBase, target: Path, name: str, allowance: int) -> None:
    with target.open("wb") as file:
        while chunk := packed.read(_CHUNK_BYTES):
            if file.tell() + len(chunk) > allowance:
                raise too_large(name, allowance)
            file.write(chunk)


def _is_workbook(path: Path) -> bool:
    with clear_archive_errors(str(path)), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _is_hidden(parts: tuple[str, ...]) -> bool:
    return any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts)

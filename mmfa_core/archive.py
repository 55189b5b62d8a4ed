"""Saved models: a zip of `model.json` and NumPy's `.npy` arrays. Nothing is pickled, so loading runs no code."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar

import numpy as np

from mmfa_core.arrays import Array
from mmfa_core.errors import InputError

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
Model = TypeVar("Model")

_HEADER = "model.json"
_FIRST_KIND = "MMFA"  # whose first files did not state their kind


def save_archive(file: File, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """`kind` names the class that can load it, and `version` is the number of that class's format."""
    opened = written_whole(Path(file)) if isinstance(file, str | os.PathLike) else nullcontext(file)
    with opened as target, zipfile.ZipFile(target, "w") as archive:
        archive.writestr(_HEADER, json.dumps({"format": version, "kind": kind, **header, "arrays": list(arrays)}))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load_archive(
    file: File, kind: str, newest: int, build: Callable[[dict[str, Any], dict[str, Array]], Model]
) -> Model:
    """What `build` makes of the header and the arrays. A damaged, foreign or newer file raises `InputError`."""
    name = file if isinstance(file, str | os.PathLike) else "the file"
    with Path(file).open("rb") if isinstance(file, str | os.PathLike) else nullcontext(file) as source:
        try:
            archive = np.load(source, allow_pickle=False)
            header = json.loads(archive[_HEADER])
            if (found := header.get("kind", _FIRST_KIND)) != kind:
                raise InputError(f"{name} holds a saved {found} model: open it with {found}.load")
            if header["format"] > newest:
                raise InputError(f"{name} has format {header['format']}, from a newer release: upgrade mmfa")
            return build(header, {key: archive[key] for key in header["arrays"]})
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a damaged archive can fail in any way
            raise InputError(f"{name} is not a saved {kind} model, or is damaged") from error


@contextmanager
def written_whole(path: Path) -> Iterator[IO[bytes]]:
    """Write under another name, and take the path's only when all is on disk."""
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()  # so that a link stays a link
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

"""Snapshots in files that all of a server's workers map into memory, so that a version is held once.

The first worker to need a version loads it from the database and writes the file. The mapping is copy-on-write: a
worker's own changes cost it the pages that they touch, and reach neither the file nor the other workers. The files
are a cache. They go with the server's temporary folder, and a worker that cannot write one does without.
"""

from __future__ import annotations

import json
import logging
import mmap
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from mmfa.serving.snapshot import Snapshot
from mmfa_core.recommender import Room
from mmfa_core.storable import flatten, restore

_ALIGNMENT = 64
_LENGTH_BYTES = 8  # a file ends with its JSON layout, and the length of that

log = logging.getLogger("mmfa")


class MappedSnapshots:
    """Without a folder, each snapshot is loaded and stays private."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def get(self, version: int, load: Callable[[], Snapshot]) -> Snapshot:
        if self._folder is None:
            return load()
        path, loaded = self._folder / f"{version}.snapshot", None
        try:
            with FileLock(self._folder / f"{version}.lock"):
                if not path.exists():
                    _write(loaded := load(), path)
                return _map(path)
        except OSError as error:
            log.warning("model not shared between workers", extra={"fields": {"cause": str(error)}})
            return loaded or load()

    def keep_only(self, version: int) -> None:
        """Delete the other versions' files. A worker that still maps one keeps it until it lets go."""
        for path in self._folder.glob("*.snapshot") if self._folder else ():
            if path.stem != str(version):
                with suppress(OSError):
                    path.unlink()


def _write(snapshot: Snapshot, path: Path) -> None:
    """Each table by item is followed by room for new items, which is a hole in the file and costs nothing."""
    outline, arrays = flatten(snapshot)
    items, places, unfinished = len(snapshot.catalogue), {}, path.with_suffix(".unfinished")
    try:
        with unfinished.open("wb") as file:
            for name, array in arrays.items():
                offset, spare = file.tell(), items + 1024 if array.ndim and len(array) in (items, items + 1) else 0
                places[name] = {"offset": offset, "dtype": array.dtype.str, "shape": array.shape, "spare": spare}
                file.write(array.reshape(-1).view(np.uint8).data)
                end = file.tell() + (spare and spare * array[:1].nbytes)
                file.seek(end + -end % _ALIGNMENT)
            layout = json.dumps([outline, places]).encode()
            file.write(layout + len(layout).to_bytes(_LENGTH_BYTES, "little"))
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _map(path: Path) -> Snapshot:
    with path.open("rb") as file:
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    length = int.from_bytes(memory[-_LENGTH_BYTES:], "little")
    outline, places = json.loads(memory[-_LENGTH_BYTES - length : -_LENGTH_BYTES])

    def array(offset: int, dtype: str, shape: list[int], spare: int) -> Any:
        if not spare:
            return np.ndarray(shape, dtype, memory, offset)
        return np.ndarray(shape, dtype, Room((shape[0] + spare, *shape[1:]), dtype, memory, offset))

    snapshot: Snapshot = restore(outline, {name: array(**place) for name, place in places.items()})
    return snapshot

"""Embeddings kept on disk, so that unchanged text is not embedded again.

The cache is one SQLite file that any number of processes share. It only saves time: where it cannot be read or
written, the caller goes on without it.
"""

from __future__ import annotations

import hashlib
import logging
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from mmfa_core.arrays import Floats

MAX_ENTRIES = 1_000_000  # about 2 GB at 384 dimensions; past it, the oldest entries go
LOCK_WAIT_SECONDS = 10

logger = logging.getLogger(__name__)


class EmbeddingCache:
    """One model's part of the cache. `model` is a digest of all that decides the model's embeddings."""

    def __init__(self, model: bytes) -> None:
        self._model = model

    def read(self, texts: Iterable[str]) -> dict[str, Floats]:
        """The embeddings of those of the texts that are in the cache."""
        found = {}
        with _transaction() as database:
            for text in texts:
                if row := database.execute("SELECT vector FROM embeddings WHERE key = ?", [self._key(text)]).fetchone():
                    found[text] = np.frombuffer(row[0], "<f4")
        return found

    def write(self, embeddings: Mapping[str, Floats]) -> None:
        rows = [(self._key(text), vector.astype("<f4").tobytes()) for text, vector in embeddings.items()]
        with _transaction() as database:
            database.executemany("INSERT OR IGNORE INTO embeddings (key, vector) VALUES (?, ?)", rows)
            database.execute("DELETE FROM embeddings WHERE id <= (SELECT max(id) FROM embeddings) - ?", [MAX_ENTRIES])

    def _key(self, text: str) -> bytes:
        return hashlib.sha256(self._model + text.encode()).digest()


def _cache_folder() -> Path:
    if chosen := os.environ.get("MMFA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mmfa"


def _open(path: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=LOCK_WAIT_SECONDS)
    database.execute("CREATE TABLE IF NOT EXISTS embeddings (id INTEGER PRIMARY KEY, key BLOB UNIQUE, vector BLOB)")
    return database


@contextmanager
def _transaction() -> Iterator[sqlite3.Connection]:
    """A transaction on the cache, whose failure is logged and not raised."""
    try:
        _cache_folder().mkdir(parents=True, exist_ok=True)
        database = _open(_cache_folder() / "embeddings.sqlite")
    except (OSError, RuntimeError, sqlite3.Error) as error:
        logger.warning("Embeddings are not cached (%s). Set MMFA_CACHE_DIR to a folder that can be written.", error)
        database = _open(":memory:")
    try:
        with closing(database), database:
            yield database
    except sqlite3.Error as error:
        logger.warning("The cache of embeddings in %s failed (%s). It is safe to delete.", _cache_folder(), error)

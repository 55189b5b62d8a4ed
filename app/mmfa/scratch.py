"""Temporary folders that do not outlive a killed process for long.

Each holds a file that its owner keeps locked. The system frees the lock however the owner ends, so a folder whose lock
can be taken is abandoned, and whoever next makes a folder removes it.
"""

from __future__ import annotations

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mmfa.errors import StorageError

if sys.platform != "win32":
    import fcntl

_PREFIX, _LOCK = "mmfa-scratch-", "lock"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty private folder under the system's temporary one."""
    clear_abandoned()
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as name, Path(name, "new").open("w") as lock:
        if sys.platform != "win32":
            fcntl.flock(lock, fcntl.LOCK_EX)
            Path(name, "new").rename(Path(name, _LOCK))  # only now, so that nobody finds it free
        (folder := Path(name, "files")).mkdir()
        yield folder


@contextmanager
def naming_lack_of_space() -> Iterator[None]:
    """Around work that writes no files but temporary ones."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise StorageError(
            f"The temporary folder {tempfile.gettempdir()} has run out of space ({error.strerror}), and nothing was "
            "stored. Free some, or set TMPDIR to a folder that has more"
        ) from error


def clear_abandoned() -> None:
    """Remove the folders of this user's processes that were killed. It does nothing on Windows."""
    if sys.platform == "win32":
        return
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if folder.lstat().st_uid == os.getuid():
                with (folder / _LOCK).open("r+") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)

"""Fetching a MovieLens edition from GroupLens."""

from __future__ import annotations

import hashlib
import http.client
import re
import urllib.error
import urllib.request
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO

from pydantic import HttpUrl

from mmfa.errors import AppError, InvalidInputError
from mmfa.files.sources import DAMAGED_ARCHIVE
from mmfa.settings import Environment, read_settings
from mmfa_core.archive import written_whole

# Each edition, and the file that holds its ratings.
EDITIONS = {
    "ml-100k": "u.data",
    "ml-1m": "ratings.dat",
    "ml-10m": "ratings.dat",
    "ml-25m": "ratings.csv",
    "ml-32m": "ratings.csv",
    "ml-latest-small": "ratings.csv",
}
LICENCE = """\
MovieLens belongs to GroupLens Research, University of Minnesota. The README in the zip has its licence. In short:
  - It is for research. Commercial or revenue-bearing use needs GroupLens's permission.
  - Credit it in publications: Harper and Konstan, "The MovieLens Datasets: History and Context", 2015.
  - Do not state or imply that the University or GroupLens endorses you.
  - Do not pass it on without permission, unless its README allows that under the same terms."""

LARGEST_BYTES = 2 * 2**30
_TIMEOUT_SECONDS = 30
_CHUNK_BYTES = 2**18

Progress = Callable[[int, int | None], None]  # bytes so far, and in all if the server says


class DownloadSettings(Environment):
    movielens_url: HttpUrl = HttpUrl("https://files.grouplens.org/datasets/movielens")


class DownloadError(AppError):
    status = 502


def download(edition: str, folder: Path, progress: Progress = lambda done, total: None) -> Path:
    """The edition's zip in `folder`. It takes that name only once checked; a sound one already there is kept."""
    if edition not in EDITIONS:
        raise InvalidInputError(f"There is no edition {edition!r}; choose from {', '.join(EDITIONS)}")
    path = folder / f"{edition}.zip"
    if path.is_file() and _flaw(path, edition) is None:
        return path
    url = f"{str(read_settings(DownloadSettings).movielens_url).rstrip('/')}/{path.name}"
    folder.mkdir(parents=True, exist_ok=True)
    with written_whole(path) as file:
        try:
            digest = _fetch(url, file, progress)
            published = _published_digest(url)
        except (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError) as error:
            raise DownloadError(f"{url} could not be fetched: {error}") from None
        if published not in (None, digest):
            raise DownloadError(f"{url} does not match the checksum published beside it: try again")
        if flaw := _flaw(file, edition):
            raise DownloadError(f"{url} is not {edition}: {flaw}")
    return path


def _fetch(url: str, file: IO[bytes], progress: Progress) -> str:
    digest = hashlib.md5(usedforsecurity=False)
    with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
        total = response.length
        while chunk := response.read(_CHUNK_BYTES):
            if max(total or 0, file.tell() + len(chunk)) > LARGEST_BYTES:
                raise DownloadError(f"{url} is larger than {LARGEST_BYTES // 2**20:,} MiB, which no edition is")
            file.write(chunk)
            digest.update(chunk)
            progress(file.tell(), total)
    if total not in (None, file.tell()):
        raise DownloadError(f"{url} was cut short, after {file.tell():,} of {total:,} bytes: try again")
    return digest.hexdigest()


def _published_digest(url: str) -> str | None:
    """The MD5 sum in a file beside the zip, if there is one."""
    try:
        with urllib.request.urlopen(f"{url}.md5", timeout=_TIMEOUT_SECONDS) as response:
            found = re.search(rb"\b[0-9a-f]{32}\b", response.read(1024).lower())
    except urllib.error.HTTPError:
        return None
    return found[0].decode() if found else None


def _flaw(file: Path | IO[bytes], edition: str) -> str | None:
    try:
        with zipfile.ZipFile(file) as archive:
            if EDITIONS[edition] not in {PurePosixPath(name).name for name in archive.namelist()}:
                return f"it has no {EDITIONS[edition]}"
            damaged = archive.testzip()
    except DAMAGED_ARCHIVE as error:
        return f"it is not a sound zip ({error})"
    return damaged and f"{damaged} is damaged"

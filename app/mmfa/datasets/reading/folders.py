"""Finding a data set's files in a folder or zip, by their usual names."""

from __future__ import annotations

from fnmatch import fnmatchcase
from pathlib import Path, PurePath

from mmfa.errors import InvalidInputError
from mmfa.files.sources import Source, is_archive, list_sources

SETUP_FILE = "mmfa.json"  # beside an export's tables
# The patterns with a star are RecBole's.
_STEMS = {
    "ratings": ("ratings", "u.data"),
    "events": ("events", "interactions", "feedback", "*.inter"),
    "items": ("movies", "items", "*.item"),
    "users": ("users", "*.user"),
    "tags": ("tags",),
    "setup": (SETUP_FILE,),
}
_SUFFIXES = ("", ".csv", ".dat", ".tsv", ".txt", ".jsonl", ".parquet", ".xlsx")
_ENDINGS = [suffix + packing for suffix in _SUFFIXES for packing in ("", ".gz", ".zip")]


def find_files(path: Path) -> dict[str, Source]:
    """The files by their kind, such as ratings, items or tags. A file that is no zip holds the ratings."""
    if not path.is_dir() and not is_archive(path):
        return {"ratings": Source(path)}
    sources = list_sources(path)
    found: dict[str, Source] = {}
    for kind, stems in _STEMS.items():
        patterns = [stem + ending for stem in stems for ending in _ENDINGS]
        matches = [source for source in sources if any(fnmatchcase(source.file_name.lower(), p) for p in patterns)]
        nearest = [source for source in matches if _depth(source) == min(map(_depth, matches))]
        if len(nearest) == 1:
            found[kind] = nearest[0]
        elif nearest and not (kind in ("events", "users") and "ratings" in found):
            raise InvalidInputError(
                f"Both {nearest[0]} and {nearest[1]} could be the {kind}: name the files with --ratings and --items"
            )
    if found.keys() & {"ratings", "events", "items"}:
        return found
    if len(sources) == 1 and sources[0].member:
        return {"ratings": sources[0]}
    raise InvalidInputError(
        f"{path} has no ratings.csv, ratings.dat, u.data, events.csv, movies.csv, items.csv or the like: "
        "name the files with --ratings, --events and --items"
    )


def _depth(source: Source) -> int:
    return len(PurePath(source.member or source.path).parts)

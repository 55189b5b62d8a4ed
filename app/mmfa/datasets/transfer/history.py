"""The list of imports and the result of an undo, as the command and the API give them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from mmfa.store.database import Database, clock
from mmfa.store.imports import journal
from mmfa.store.imports.undoing import Undone, undo_import

Json = dict[str, Any]

_KINDS = ("events", "ratings", "items", "users", "settings")
_WHY_LEFT = {
    "ratings": "changed or deleted since",
    "items": "changed since, or in use by other feedback",
    "users": "changed or active since",
    "settings": "changed since",
}


def list_imports(database: Database, count: int | None = None, offset: int = 0) -> Json:
    """The newest first."""
    with database.read() as connection:
        entries, now = journal.latest_imports(connection, count, offset), clock(connection)
        return {"total": journal.count_imports(connection), "imports": [_described(entry, now) for entry in entries]}


def take_back(database: Database, number: int) -> Json:
    """Undo an import, all or nothing."""
    with database.change() as change:
        undone = undo_import(change, number)
    tallies = {"removed": undone.removed, "restored": undone.restored, "left": undone.left}
    counts = {name: {kind: tally[kind] for kind in _KINDS} for name, tally in tallies.items()}
    return {"number": number, **counts, "lines": list(_lines(undone))}


def as_row(entry: Json) -> tuple[object, ...]:
    """One of `list_imports`, for a table."""
    undo = "too late" if entry["undone_at"] is None else f"done {_minute(entry['undone_at'])}"
    if entry["undoable_until"] is not None:
        undo = f"until {_minute(entry['undoable_until'])}"
    return entry["number"], _minute(entry["created_at"]), ", ".join(entry["files"]), entry["summary"], undo


def _described(entry: journal.Import, now: float) -> Json:
    changes = ((count, name.replace("_", " ").rpartition(" ")) for name, count in entry.counts.items())
    summary = ", ".join(f"{_counted(count, kind)} {verb}" for count, (kind, _, verb) in changes)
    names = "number", "created_at", "files", "counts", "warnings", "undone_at"
    told = {name: getattr(entry, name) for name in names}
    return told | {"summary": summary, "undoable_until": entry.undoable_until(now)}


def _lines(undone: Undone) -> Iterator[str]:
    yield f"Import {undone.number} is undone."
    for verb, counts in (("Removed", undone.removed), ("Restored", undone.restored)):
        if listed := _listed(counts):
            yield f"{verb} {listed}."
    for kind, why in _WHY_LEFT.items():
        if undone.left[kind]:
            yield f"Left {_counted(undone.left[kind], kind)}: {why}."
    if undone.later_imports and any(undone.removed.values()):
        yield (
            "A later import stored none of the rows that this one had. If they share some, run it again: "
            + ", ".join(map(str, undone.later_imports))
            + "."
        )


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(_counted(counts[kind], kind) for kind in _KINDS if counts[kind])


def _counted(count: int, plural: str) -> str:
    return f"{count:,} {plural.removesuffix('s') if count == 1 else plural}"


def _minute(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M}"

"""An import's result, for a program and for a person."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from mmfa.datasets.transfer.importing import ImportReport
from mmfa.files.reading import Reading

_KNOWN_WITHOUT_DATABASE = (
    *("ratings", "interactions", "events", "users", "items"),
    *("skipped", "guests", "repeated", "repeated_items"),
)


def summarise(report: ImportReport, readings: Sequence[Reading], dry_run: bool) -> dict[str, Any]:
    counts = {name: count for name, count in asdict(report).items() if not dry_run or name in _KNOWN_WITHOUT_DATABASE}
    files = [
        {"file": reading.name, **reading.layout, "columns": reading.columns, "unused_columns": reading.unused}
        | {"notes": reading.notes}
        | ({"first_rows": reading.first_rows} if dry_run else {})
        for reading in readings
    ]
    return counts | {"files": files}


def describe(report: ImportReport, readings: Sequence[Reading], dry_run: bool) -> str:
    rated = report.ratings - report.interactions
    kinds = {"ratings": rated, "plain interactions": report.interactions, "events": report.events}
    held = [f"{count:,} {kind}" for kind, count in kinds.items() if count] or ["0 ratings"]
    found = f"{', '.join(held)}, {report.users:,} users and {report.items:,} items"
    if dry_run:
        outcome = f"Found {found}. This was a dry run: nothing was stored."
    else:
        outcome = f"Imported {found}." if report.changed else f"Found {found}. The database is unchanged."
    summary = [outcome, *(f"{count:>12,}  {what}" for what, count in _counts(report).items() if count)]
    files = [line for reading in readings for line in _understanding(reading, dry_run)]
    return "\n".join([*files, *summary] if dry_run else [*summary, *files])


def _counts(report: ImportReport) -> dict[str, int]:
    pairs = "interactions" if report.interactions == report.ratings else "ratings"
    fate = "the latest rating counts, and the unrated are events" if report.events else "the latest counts"
    return {
        f"{pairs} added": report.added,
        f"{pairs} replaced": report.replaced,
        f"{pairs} already stored": report.unchanged,
        f"{pairs} outdated by a stored one, which was kept": report.outdated,
        f"repeated {pairs}, " + (f"of which {fate}" if pairs == "ratings" else "kept as events"): report.repeated,
        "events added": report.events_added,
        "users added": report.users_added,
        "users updated": report.users_updated,
        "items added": report.items_added,
        "items updated": report.items_updated,
        "repeated items, of which the last counts": report.repeated_items,
        "guests' rows left out": report.guests,
        "bad rows skipped": report.skipped,
        "items in use have no side information; add it with --items": report.items_without_side_information,
    }


def _understanding(reading: Reading, in_full: bool) -> Iterator[str]:
    """How each column was read; in full, also the file's format and its first rows."""
    yield reading.name
    facts = {fact: value for fact, value in reading.layout.items() if in_full or fact in ("attributes", "shape")}
    facts["columns"] = reading.columns
    if reading.unused:
        facts["left out"] = ", ".join(map(repr, reading.unused))
    for fact, value in facts.items():
        if isinstance(value, dict):
            value = ", ".join(f"{_printable(name)}: {meaning!r}" for name, meaning in value.items())
        yield f"  {fact:<12}{repr(value) if fact == 'separator' else value or 'none'}"
    for row in reading.first_rows if in_full else ():
        yield f"  {'row':<12}" + ", ".join(f"{role}: {value!r}" for role, value in row.items())


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)

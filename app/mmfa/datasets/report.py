"""An import's result, for a program and for a person."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from mmfa.datasets.importing import ImportReport
from mmfa.files.reading import Reading

_KNOWN_WITHOUT_DATABASE = ("ratings", "users", "items", "skipped", "repeated", "repeated_items")


def summarise(report: ImportReport, readings: Sequence[Reading], dry_run: bool) -> dict[str, Any]:
    counts = {name: count for name, count in asdict(report).items() if not dry_run or name in _KNOWN_WITHOUT_DATABASE}
    files = [
        {"file": reading.name, **reading.layout, "columns": reading.columns, "notes": reading.notes}
        | ({"first_rows": reading.first_rows} if dry_run else {})
        for reading in readings
    ]
    return counts | {"files": files}


def describe(report: ImportReport, readings: Sequence[Reading], dry_run: bool) -> str:
    held = f"{report.ratings:,} ratings, {report.users:,} users and {report.items:,} items"
    if dry_run:
        lines = [line for reading in readings for line in _understanding(reading)]
        lines.append(f"Found {held}. This was a dry run: nothing was stored.")
    else:
        lines = [f"Imported {held}." if report.changed else f"Found {held}. The database is unchanged."]
    counts = {
        "ratings added": report.added,
        "ratings replaced": report.replaced,
        "ratings already stored": report.unchanged,
        "ratings outdated by a stored one, which was kept": report.outdated,
        "repeated ratings, of which the latest counts": report.repeated,
        "users added": report.users_added,
        "items added": report.items_added,
        "items updated": report.items_updated,
        "repeated items, of which the last counts": report.repeated_items,
        "bad rows skipped": report.skipped,
        "rated items have no side information; add it with --items": report.items_without_side_information,
    }
    return "\n".join([*lines, *(f"{count:>12,}  {what}" for what, count in counts.items() if count)])


def _understanding(reading: Reading) -> Iterator[str]:
    yield reading.name
    for fact, value in (reading.layout | {"columns": reading.columns}).items():
        if isinstance(value, dict):
            value = ", ".join(f"{name}: {meaning!r}" for name, meaning in value.items())
        yield f"  {fact:<12}{repr(value) if fact == 'separator' else value or 'none'}"
    for row in reading.first_rows:
        yield f"  {'row':<12}" + ", ".join(f"{role}: {value!r}" for role, value in row.items())

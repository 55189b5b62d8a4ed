"""An import's result, for a program and for a person."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from mmfa.files.reading import Reading


@dataclass
class ImportReport:
    """What the files held, and what that did, or would do, to the database."""

    ratings: int = 0  # distinct pairs: added + replaced + unchanged + outdated
    interactions: int = 0  # those of the pairs that have no rating
    events: int = 0  # of users
    users: int = 0  # described, or named in feedback
    items: int = 0
    skipped: int = 0  # bad rows
    guests: int = 0  # rows that have no user
    guest_lines: int = 0  # those of them that are part of an order, and so are kept
    erased: int = 0  # rows of users who were erased for ever
    repeated: int = 0  # further rows for a pair
    repeated_items: int = 0
    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    outdated: int = 0  # the stored rating is later, or the row is a plain interaction with a rated item
    events_added: int = 0
    guest_lines_added: int = 0
    events_completed: int = 0  # stored ones that got their order or revenue
    users_added: int = 0
    users_updated: int = 0
    items_added: int = 0
    items_updated: int = 0
    items_hidden: int = 0  # by a sync; these and the next are among the updated
    items_back: int = 0
    settings_changed: int = 0  # by an export's mmfa.json
    items_without_side_information: int = 0  # among the items that have feedback, in the whole database
    changed: bool = False
    number: int | None = None  # in the journal, which has only the imports that changed something
    warnings: list[str] = field(default_factory=list)

    def changes(self) -> dict[str, int]:
        """The counts that the journal keeps. None is 0."""
        counts = {"ratings_added": self.added, "ratings_replaced": self.replaced}
        names = "events_added", "guest_lines_added", "events_completed", "items_added", "items_updated"
        counts |= {name: getattr(self, name) for name in (*names, "users_added", "users_updated", "settings_changed")}
        return {name: count for name, count in counts.items() if count}


def summarise(report: ImportReport, readings: Sequence[Reading], dry_run: bool) -> dict[str, Any]:
    counts = {"import" if name == "number" else name: count for name, count in asdict(report).items()}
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
        outcome = f"Found {found}. This was a dry run: nothing was stored. An import would "
        outcome += "give:" if report.changed else "change nothing."
    else:
        outcome = f"Imported {found}." if report.changed else f"Found {found}. The database is unchanged."
    summary = [outcome, *(f"{count:>12,}  {what}" for what, count in _counts(report).items() if count)]
    if report.number:
        summary.append(f"This is import {report.number}; `mmfa imports --undo {report.number}` takes it back.")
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
        "lines of guests' orders added": report.guest_lines_added,
        "stored events given their order or revenue": report.events_completed,
        "users added": report.users_added,
        "users updated": report.users_updated,
        "items added": report.items_added,
        "items updated": report.items_updated,
        "of them hidden, since the file lacks them": report.items_hidden,
        "of them back in the catalogue": report.items_back,
        "settings, merged visitors and erased ids taken over": report.settings_changed,
        "repeated items, of which the last counts": report.repeated_items,
        "guests' rows left out": report.guests - report.guest_lines,
        "rows of erased users left out": report.erased,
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

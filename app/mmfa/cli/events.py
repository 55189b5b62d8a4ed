"""`mmfa events`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

import typer

from mmfa.cli.common import (
    DatabaseOption,
    JsonOption,
    named_values,
    notices,
    open_database,
    output,
    print_json,
    print_table,
)
from mmfa.domain import limits
from mmfa.errors import InvalidInputError

if TYPE_CHECKING:
    from mmfa.store.log.deletion import Selection


def list_events(
    choices: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="TYPE=WEIGHT", help="Below 0 is a dislike, 0 ignores the type, `auto` restores the usual."
        ),
    ] = None,
    delete: Annotated[bool, typer.Option("--delete", help="Delete the events that the next flags select.")] = False,
    of_types: Annotated[list[str] | None, typer.Option("--type", metavar="TYPE", help="Repeatable.")] = None,
    after: Annotated[str | None, typer.Option(metavar="TIME", help="From this time on, such as 2027-03-01.")] = None,
    before: Annotated[str | None, typer.Option(metavar="TIME", help="Until just before this time.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count what --delete would delete.")] = False,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the types of event with their counts and weights; set the weights, or delete events."""
    from mmfa.store.log.event_types import choose_weights, list_event_types

    if delete and choices:
        raise InvalidInputError("Pass either --delete or --set, not both")
    if delete:
        _delete(_selection(of_types or [], after, before), db, dry_run, as_json)
        return
    if of_types or after or before or dry_run:
        raise InvalidInputError("--type, --after, --before and --dry-run go with --delete")
    weights = {_type(name, "--set"): _weight(name, text) for name, text in named_values(choices, "--set").items()}
    with open_database(db) as database:
        if weights:
            with database.change() as change:
                choose_weights(change, weights)
        with database.read() as connection:
            types = list_event_types(connection)
    for each in types:
        if each.name in weights and not each.events:
            notices.print(f"Note: no event has the type {each.name!r} yet. `--set {each.name}=auto` forgets it.")
    if as_json:
        print_json({"events": [each.for_json() for each in types]})
    elif types:
        rows = [(t.name or "(no type)", f"{t.events:,}", f"{t.weight:g}{' (set)' * t.chosen}") for t in types]
        print_table(("Type", "Events", "Weight"), rows)
    else:
        notices.print("There are no events yet: add some with `mmfa import --events`, or POST /events")


def _selection(types: list[str], after: str | None, before: str | None) -> Selection:
    from mmfa.store.log.deletion import Selection

    selection = Selection(
        tuple(_type(name, "--type") for name in types), _time(after, "--after"), _time(before, "--before")
    )
    if selection == Selection():
        raise InvalidInputError("--delete needs --type, --after or --before, to say which events")
    if selection.after is not None and selection.before is not None and selection.after >= selection.before:
        raise InvalidInputError(f"No time is both --after {after} and --before {before}")
    return selection


def _delete(selection: Selection, db: str | None, dry_run: bool, as_json: bool) -> None:
    from mmfa.store.log.deletion import count_selected, delete_selected

    with open_database(db) as database:
        with database.read() as connection:
            count = count_selected(connection, selection)
        if count and not dry_run:
            with database.change() as change:
                count = delete_selected(change, selection)
    if as_json:
        print_json({"selected" if dry_run else "deleted": count})
    else:
        output.print(f"{'Would delete' if dry_run else 'Deleted'} {count:,} event{'s' * (count != 1)}.")


def _time(text: str | None, flag: str) -> float | None:
    from mmfa_core.times.moments import seconds_of

    if text is None:
        return None
    try:
        seconds = seconds_of(text)
    except ValueError as error:
        raise InvalidInputError(f"{flag} {text!r}: {error}, such as 2027-03-01") from None
    if seconds is None:
        raise InvalidInputError(f"{flag} {text!r}: the year 1 stands for no time")
    return seconds


def _type(name: str, flag: str) -> str:
    if not (0 < len(name.strip()) <= limits.NAME_LENGTH and name.isprintable()):
        raise InvalidInputError(f"{flag} {name!r}: a type has 1 to {limits.NAME_LENGTH} printable characters")
    return name.strip()


def _weight(name: str, text: str) -> float | None:
    if text == "auto":
        return None
    try:
        weight = float(text)
    except ValueError:
        weight = math.nan
    if not abs(weight) <= limits.EVENT_WEIGHT:
        bound = limits.EVENT_WEIGHT
        raise InvalidInputError(f"--set {name}={text}: a weight is a number from -{bound} to {bound}, or `auto`")
    return weight

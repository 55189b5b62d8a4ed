"""`mmfa events`."""

from __future__ import annotations

import math
from typing import Annotated

import typer

from mmfa.cli.common import DatabaseOption, JsonOption, named_values, notices, open_database, print_json, print_table
from mmfa.domain import limits
from mmfa.errors import InvalidInputError


def list_events(
    choices: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="TYPE=WEIGHT", help="Below 0 is a dislike, 0 ignores the type, `auto` restores the usual."
        ),
    ] = None,
    db: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the types of event with their counts and weights, and set the weights."""
    from mmfa.store.log.event_types import choose_weights, list_event_types

    weights = {_type(name): _weight(name, text) for name, text in named_values(choices, "--set").items()}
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


def _type(name: str) -> str:
    if not (0 < len(name.strip()) <= limits.NAME_LENGTH and name.isprintable()):
        raise InvalidInputError(f"--set {name!r}: a type has 1 to {limits.NAME_LENGTH} printable characters")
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

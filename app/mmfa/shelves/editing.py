"""Saving, reading and deleting shelves."""

from __future__ import annotations

import json

import sqlalchemy as sa
from pydantic import BaseModel

from mmfa.domain import limits
from mmfa.domain.fields import validated
from mmfa.errors import ConflictError, InvalidInputError
from mmfa.serving.catalogue import Catalogue
from mmfa.serving.lists import Json
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.shelves.bound import BoundShelf
from mmfa.shelves.definition import Shelf, ShelfName
from mmfa.store.catalogue.nearest_ids import nearest_item_id
from mmfa.store.database import Database
from mmfa.store.log.event_types import list_event_types
from mmfa.store.shelves import definitions, experiments
from mmfa_core.recommender import Exclusion, PinRule, type_code
from mmfa_core.spelling import nearest

_IMPLIED_EVENT_TYPES = ("purchase", "rating")  # what `exclude_event` calls the feedback that has no type


class _Named(BaseModel):
    name: ShelfName


def save_shelf(live: LiveModel, name: str, shelf: Shelf) -> Json:
    """Add or replace it. The very next request, on any worker, gets the new one."""
    validated(_Named, {"name": name})
    catalogue = live.catalogue()
    check_shelf(live.database, shelf, catalogue)
    with live.database.write_in_turn() as connection:
        if len({name, *definitions.shelf_names(connection)}) > limits.SHELVES:
            raise ConflictError(f"There are {limits.SHELVES:,} shelves already, which is the most: delete one first")
        definitions.write_definition(connection, name, shelf.as_json)
    return _described(live.database, name, shelf, catalogue)


def check_shelf(database: Database, shelf: Shelf, catalogue: Catalogue) -> None:
    """Refuse a shelf that names an attribute or an item that the catalogue lacks, naming the nearest."""
    bound = BoundShelf.of(shelf, catalogue)
    for place, flaw in bound.rules.flaws.items():
        if isinstance(rule := shelf.rules[place], PinRule):
            with database.read() as connection:
                meant = nearest_item_id(connection, rule.pin)
            raise InvalidInputError(flaw if meant is None else f"{flaw}; the nearest is {meant!r}")
    if bound.flaws:
        raise InvalidInputError(bound.flaws[0])


def stored_shelf(connection: sa.Connection, name: str) -> Shelf:
    return Shelf.from_json(definitions.get_definition(connection, name))


def describe_shelf(live: LiveModel, name: str) -> Json:
    with live.database.read() as connection:
        shelf = stored_shelf(connection, name)
    return _described(live.database, name, shelf, live.catalogue())


def describe_shelves(live: LiveModel) -> list[Json]:
    with live.database.read() as connection:
        stored = definitions.all_definitions(connection)
    catalogue = live.catalogue()
    return [_described(live.database, name, Shelf.from_json(text), catalogue) for name, text in stored.items()]


def delete_shelf(database: Database, name: str) -> None:
    with database.write_in_turn() as connection:
        if running := experiments.running_on(connection, name):
            raise ConflictError(f"The experiment {running!r} is running on {name!r}: stop it first")
        definitions.delete_definition(connection, name)


def shelf_warnings(database: Database, shelf: Shelf, catalogue: Catalogue) -> list[str]:
    """The parts of a shelf that do nothing as the catalogue and the log stand."""
    return BoundShelf.of(shelf, catalogue).flaws + _unseen_event_types(database, shelf)


def _unseen_event_types(database: Database, shelf: Shelf) -> list[str]:
    """These are not refused, since a new site has not had every type of event yet."""
    if not isinstance(shelf.query, ListQuery) or not (texts := shelf.query.exclude_event):
        return []
    with database.read() as connection:
        known = [*_IMPLIED_EVENT_TYPES, *(each.name for each in list_event_types(connection) if each.name)]
    codes = set(map(type_code, known))
    return [
        f"options.exclude_event: no event has the type of {text!r}; the nearest is {nearest(text, known)!r}"
        for text in texts
        if Exclusion.parse(text).type not in codes
    ]


def _described(database: Database, name: str, shelf: Shelf, catalogue: Catalogue) -> Json:
    return {"name": name, **json.loads(shelf.as_json), "warnings": shelf_warnings(database, shelf, catalogue)}

"""A shelf looked up in one catalogue: its rules by row, and what it names that the catalogue lacks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from mmfa.domain import limits
from mmfa.domain.fields import validated
from mmfa.serving.catalogue import Catalogue
from mmfa.serving.queries import ItemsQuery
from mmfa.shelves.definition import Occasion, Shelf
from mmfa.store.catalogue.items import Item, items_by_id
from mmfa.store.database import Database
from mmfa_core.errors import InputError
from mmfa_core.recommender import BoundRules, Condition

_OWN_FIELDS = ("genres", "release_date")  # of an item, which `show` takes beside its attributes
_MOST_ITEMS_REMEMBERED = 10_000


class BoundShelf:
    """Whatever names a missing attribute or item is passed over, so that the shelf still serves. `flaws` says what."""

    def __init__(self, shelf: Shelf, catalogue: Catalogue) -> None:
        self.rules = BoundRules(shelf.rules, catalogue.index, catalogue.present, partial(_row_of, catalogue))
        self.flaws: list[str] = []
        is_usable = partial(self._is_usable, catalogue)
        where = [text for text in shelf.query.where if is_usable(Condition.parse(text), "options.where")]
        self.query = validated(type(shelf.query), shelf.options | {"where": where})
        self.flaws += self.rules.flaws.values()
        self._show = [name for name in shelf.show if name in _OWN_FIELDS or is_usable(Condition.has(name), "show")]
        self._shown: dict[str, dict[str, Any]] = {}

    @classmethod
    def of(cls, shelf: Shelf, catalogue: Catalogue) -> BoundShelf:
        """Binding reads every item, so the result is kept for as long as the catalogue is."""
        bound: BoundShelf | None = catalogue.derived.get(shelf.as_json)
        if bound is None:
            if len(catalogue.derived) >= limits.SHELVES:
                catalogue.derived.clear()
            bound = catalogue.derived[shelf.as_json] = cls(shelf, catalogue)
        return bound

    def query_for(self, occasion: Occasion) -> ItemsQuery:
        """The shelf's options, with the page that the request asks for."""
        asked = {name: value for name in ("n", "offset") if (value := getattr(occasion, name)) is not None}
        if occasion.explain:
            asked["explain"] = True
        return validated(type(self.query), self.query.model_dump() | asked) if asked else self.query

    def shown_attributes(self, database: Database, ids: Sequence[str]) -> list[dict[str, Any]]:
        """For each item, those of the attributes in `show` that it has."""
        known = self._shown if len(self._shown) < _MOST_ITEMS_REMEMBERED else {}
        if missing := [item for item in ids if item not in known]:
            with database.read() as connection:
                known |= {item.id: self._shown_of(item) for item in items_by_id(connection, missing).values()}
        self._shown = known
        return [known.get(item, {}) for item in ids]

    def _shown_of(self, item: Item) -> dict[str, Any]:
        values = {name: getattr(item, name) for name in _OWN_FIELDS} | item.attributes
        return {name: values[name] for name in self._show if values.get(name) is not None}

    def _is_usable(self, catalogue: Catalogue, condition: Condition, field: str) -> bool:
        try:
            catalogue.index.check(condition, catalogue.present)
        except InputError as error:
            self.flaws.append(f"{field}: {error}")
            return False
        return True


def _row_of(catalogue: Catalogue, item: str) -> int:
    if (row := int(catalogue.rows_of([item])[0])) < 0:
        raise InputError(f"there is no item {item!r}")
    return row

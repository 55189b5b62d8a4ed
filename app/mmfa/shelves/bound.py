"""A shelf looked up in one catalogue: its rules by row, and what it names that the catalogue lacks."""

from __future__ import annotations

import random
from collections.abc import Sequence
from functools import partial
from typing import Any

from mmfa.domain import limits
from mmfa.domain.fields import validated
from mmfa.errors import ForbiddenError
from mmfa.serving.catalogue import Catalogue
from mmfa.serving.queries import Filters, ItemsQuery, ListQuery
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
        defaults = {"approximate": True} if shelf.kind == "recommend" else {}
        self._options = defaults | shelf.options | {"where": where}
        self.query = validated(type(shelf.query), self._options)
        self.flaws += self.rules.flaws.values()
        self._show = [name for name in shelf.show if name in _OWN_FIELDS or is_usable(Condition.has(name), "show")]
        self._filterable = {name for name in self._show if name not in _OWN_FIELDS or catalogue.index.has(name)}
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

    @staticmethod
    def is_kept(shelf: Shelf, catalogue: Catalogue) -> bool:
        """Whether `of` would return at once."""
        return shelf.as_json in catalogue.derived

    def query_for(self, occasion: Occasion) -> ItemsQuery:
        """The shelf's options, with what the request changes and adds."""
        if occasion.is_public:
            self._check_public(occasion)
        asked: dict[str, Any] = {}
        if occasion.n is not None:
            asked["n"] = occasion.n
        if occasion.offset is not None:
            asked["offset"] = occasion.offset
        if occasion.where:
            asked["where"] = self.query.where + occasion.where
        if occasion.basket and isinstance(self.query, ListQuery):
            asked["basket"] = occasion.basket
        if occasion.explain:
            # A rule's effect is found by filling the shelf twice, so both times must explore alike.
            asked |= {"explain": True, "seed": self._options.get("seed", random.getrandbits(32))}
        return validated(type(self.query), self._options | asked) if asked else self.query

    def shown_attributes(self, database: Database, ids: Sequence[str]) -> list[dict[str, Any]]:
        """For each item, those of the attributes in `show` that it has."""
        known = self._shown if len(self._shown) < _MOST_ITEMS_REMEMBERED else {}
        if missing := [item for item in ids if item not in known]:
            with database.read() as connection:
                known |= {item.id: self._shown_of(item) for item in items_by_id(connection, missing).values()}
        self._shown = known
        return [known.get(item, {}) for item in ids]

    def _check_public(self, occasion: Occasion) -> None:
        """A filter gives an attribute's values away, one guess at a time, and its error message gives names away."""
        if occasion.explain:
            raise ForbiddenError("explain: the public token cannot ask for it")
        for condition in Filters(where=occasion.where).conditions:
            if condition.name not in self._filterable:
                raise ForbiddenError("where: the public token can filter only by the attributes in the shelf's `show`")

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

"""What an experiment is, and which shelf each of its users sees."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from mmfa.domain import limits
from mmfa.domain.assignment import assign_variant
from mmfa.shelves.definition import Shelf, ShelfName
from mmfa.store.database import Database
from mmfa.store.shelves.definitions import ServedShelf, fetch_served
from mmfa.store.shelves.participants import fetch_variants
from mmfa_core.recommender import Written, WrittenRules


class Variant(Written):
    """How one variant differs from the shelf. What it does not name, it takes from the shelf."""

    share: float | None = Field(None, ge=1e-6, le=1e6, description="Of the users. By default, an even part of the rest")
    external: bool = Field(False, description="The site shows its own shelf: the answer has a list's id and no items")
    kind: str | None = None
    options: dict[str, Any] | None = None
    rules: WrittenRules | None = None
    model: Annotated[int, Field(ge=1, lt=2**31)] | None = Field(
        None, description="A version, in place of the active one"
    )

    def applied_to(self, shelf: Shelf) -> Shelf:
        replaced = {part: own for part in ("kind", "options", "rules") if (own := getattr(self, part)) is not None}
        kept = {part: getattr(shelf, part) for part in Shelf.model_fields}
        return Shelf.model_validate(kept | replaced | {"external": self.external})

    @model_validator(mode="after")
    def _external_has_no_list(self) -> Self:
        if self.external and any(part is not None for part in (self.kind, self.options, self.rules, self.model)):
            raise ValueError("an external variant is the site's own shelf, so it has no kind, options, rules or model")
        return self


class Experiment(Written):
    """Two or more variants of a shelf, and the outcome on which they are compared."""

    shelf: ShelfName
    metric: Literal["clicks", "purchases", "revenue"] = Field("clicks", description="Compared per user")
    variants: dict[ShelfName, Variant] = Field(
        min_length=2, max_length=limits.VARIANTS, description="By name. The first is the control"
    )

    @cached_property
    def as_json(self) -> str:
        return self.model_copy(update={"metric": self.metric}).model_dump_json(exclude_unset=True)

    @cached_property
    def shares(self) -> list[float]:
        """They add up to 1. If every variant has one, they are weights, so 90 and 10 will do as well as 0.9 and 0.1."""
        given = [variant.share for variant in self.variants.values()]
        total = sum(filter(None, given))
        if open_places := given.count(None):
            return [share or (1 - total) / open_places for share in given]
        return [share / total for share in filter(None, given)]

    @model_validator(mode="after")
    def _leaves_users_for_all(self) -> Self:
        if min(self.shares) < 1e-9:
            raise ValueError("the shares leave no users for the variants that have none: give fractions such as 0.1")
        return self


class Arm(NamedTuple):
    """A variant, ready to serve. A shelf with no experiment has one arm, with no name."""

    shelf: Shelf
    model: int | None = None  # None for the active version
    name: str | None = None
    experiment_key: int | None = None
    place: int | None = None


class ArmChooser:
    """Reads what a batch of requests, each a shelf's name and a user's id, needs to choose its arms."""

    def __init__(self, database: Database, asked: Sequence[tuple[str, str | None]]) -> None:
        self._shelves = shelves = fetch_served(database, list({name for name, _ in asked}))
        taking_part = {user for name, user in asked if user and name in shelves and shelves[name].experiment}
        self._stored_places = fetch_variants(database, taking_part) if taking_part else {}

    def choose(self, name: str, user: str | None, own_id: str) -> Arm | None:
        """None if there is no such shelf. With no user, the control is served, and nobody is counted.

        A participant's stored variant comes before the hash, since they may have got it under another id, as a visitor.
        """
        if (served := self._shelves.get(name)) is None:
            return None
        arms, shares = _arms(served)
        if user is None or served.experiment_key is None:
            return arms[0]
        place = self._stored_places.get((served.experiment_key, user))
        return arms[assign_variant(served.experiment, own_id, shares) if place is None else place]


def variant_of(variant: Variant, shelf: str, shelf_at_start: str) -> Shelf:
    """A change to the shelf reaches its variants, but for one that it does not fit, as when the kind has changed."""
    try:
        return variant.applied_to(Shelf.from_json(shelf))
    except ValidationError:
        return variant.applied_to(Shelf.from_json(shelf_at_start))


@lru_cache(maxsize=limits.SHELVES)
def _arms(served: ServedShelf) -> tuple[list[Arm], list[float]]:
    if served.experiment_key is None:
        return [Arm(Shelf.from_json(served.definition))], [1.0]
    experiment = Experiment.model_validate_json(served.experiment_definition)
    arms = [
        Arm(variant_of(each, served.definition, served.shelf_at_start), each.model, name, served.experiment_key, place)
        for place, (name, each) in enumerate(experiment.variants.items())
    ]
    return arms, experiment.shares

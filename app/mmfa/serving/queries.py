"""What a list can be asked for."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Annotated, Literal

from pydantic import BaseModel, Field, StringConstraints, field_validator

from mmfa.domain import limits
from mmfa.domain.fields import Id, Name
from mmfa.errors import InvalidInputError
from mmfa_core.errors import InputError
from mmfa_core.recommender import Condition, Exclusion, ListOptions

Share = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False)]
Year = Annotated[int, Field(ge=0, le=9999)]
Ids = Annotated[list[Id], Field(max_length=limits.LIST_LENGTH)]
ConditionText = Annotated[str, StringConstraints(max_length=limits.CONDITION_LENGTH, pattern=r"^[^\x00]*$")]

_parse_condition = lru_cache(maxsize=512)(Condition.parse)


class Page(BaseModel):
    n: int = Field(10, ge=1, le=limits.LIST_LENGTH, description="The length of the page")
    offset: int = Field(0, ge=0, le=limits.OFFSET, description="How many entries come before it")


class Filters(BaseModel):
    where: list[ConditionText] = Field(
        default_factory=list,
        max_length=limits.CONDITIONS,
        description="`name:value`, `name:a|b`, `name:!value`, `name:<=20` or `name:>=20`. All must hold",
    )
    candidates: Ids | None = Field(None, description="Only these ids")

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        try:
            return (*map(_parse_condition, self.where), *self._other_conditions())
        except InputError as error:
            raise InvalidInputError(str(error)) from None

    def _other_conditions(self) -> list[Condition]:
        return []


class AudienceQuery(Page):
    exclude: Ids = Field(default_factory=list, description="Ids to leave out")


class ItemsQuery(Filters, AudienceQuery):
    genre: list[Name] = Field(default_factory=list, max_length=limits.GENRES_AN_ITEM, description="Any of these genres")
    year_from: Year | None = Field(None, description="Released in this year or later")
    year_to: Year | None = Field(None, description="Released in this year or earlier")
    cold: Literal["only", "never"] | None = Field(None, description="A cold item had no feedback at training")

    def _other_conditions(self) -> list[Condition]:
        return Condition.of_fields(self.genre, self.year_from, self.year_to)


class RelatedQuery(ItemsQuery):
    user: Id | None = Field(None, description="Moves up what suits this user, and leaves out what they disliked")
    diversity: Share = Field(0, description="Trades score for variety, by maximal marginal relevance")


class ListQuery(ItemsQuery):
    repeats: bool = Field(False, description="May offer what the user has had before, unless they disliked it")
    cold_slots: int = Field(0, ge=0, le=limits.LIST_LENGTH, description="First places given to the best cold items")
    diversity: Share = Field(0, description="Trades score for variety, by maximal marginal relevance")
    explore: Share = Field(0, description="Ranks by a draw from the user's posterior: Thompson sampling")
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = Field(None, description="Makes `explore` repeatable")
    basket: list[Id] = Field(
        default_factory=list,
        max_length=limits.BASKET,
        description="Ranks what goes with these in one order, and leaves them out",
    )
    exclude_event: list[ConditionText] = Field(
        default_factory=list,
        max_length=limits.CONDITIONS,
        description="`type` or `type:duration`, as `view:10m`. Leaves out only what the user had in this way",
    )
    explain: bool = Field(False, description="Says why each item is there")
    approximate: bool = Field(
        False, description="Under a narrow filter, scores a few hundred likely items in place of all that pass"
    )

    @cached_property
    def options(self) -> ListOptions:
        shared = {name: getattr(self, name) for name in ListOptions._fields if name in ListQuery.model_fields}
        return ListOptions(**shared)._replace(exclude_event=tuple(map(Exclusion.parse, self.exclude_event)))

    @field_validator("exclude_event")
    @classmethod
    def _readable(cls, texts: list[str]) -> list[str]:
        try:
            list(map(Exclusion.parse, texts))
        except InputError as error:
            raise ValueError(str(error).removeprefix("exclude_event: ")) from None
        return texts


class UserQuery(ListQuery):
    user: Id

"""What a list can be asked for."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from mmfa.domain import limits
from mmfa.domain.fields import Id, Name
from mmfa_core.recommender import ListOptions

Share = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False)]
Year = Annotated[int, Field(ge=0, le=9999)]


class Page(BaseModel):
    n: int = Field(10, ge=1, le=limits.LIST_LENGTH, description="The length of the page")
    offset: int = Field(0, ge=0, le=limits.OFFSET, description="How many entries come before it")


class AudienceQuery(Page):
    exclude: list[Id] = Field(default_factory=list, max_length=limits.LIST_LENGTH, description="Ids to leave out")


class ItemsQuery(AudienceQuery):
    genre: list[Name] = Field(default_factory=list, max_length=limits.GENRES_AN_ITEM, description="Any of these genres")
    year_from: Year | None = Field(None, description="Released in this year or later")
    year_to: Year | None = Field(None, description="Released in this year or earlier")
    cold: Literal["only", "never"] | None = Field(None, description="A cold item had no ratings at training")


class ListQuery(ItemsQuery):
    cold_slots: int = Field(0, ge=0, le=limits.LIST_LENGTH, description="First places given to the best cold items")
    diversity: Share = Field(0, description="Trades score for spread")
    explore: Share = Field(0, description="Ranks by a draw from the user's posterior")
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = Field(None, description="Makes `explore` repeatable")
    explain: bool = Field(False, description="Says why each item is there")

    @property
    def options(self) -> ListOptions:
        return ListOptions(self.n, self.offset, self.cold_slots, self.diversity, self.explore, self.seed)


class UserQuery(ListQuery):
    user: Id

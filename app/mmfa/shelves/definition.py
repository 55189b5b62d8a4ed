"""What a shelf is, and what a request to fill one may add."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from mmfa.domain import limits
from mmfa.domain.fields import Id, Name, describe_invalid
from mmfa.serving.queries import ConditionText, Ids, ItemsQuery, ListQuery, RelatedQuery
from mmfa_core.recommender import Condition, Written, WrittenRules
from mmfa_core.spelling import unknown_name

QUERY_OF_KIND: dict[str, type[ItemsQuery]] = {
    "recommend": ListQuery,
    "similar": RelatedQuery,
    "together": RelatedQuery,
    "trending": ItemsQuery,
}
_FROM_THE_REQUEST = ("user", "basket")  # options of a list that are never the same for all who see a shelf


def _plain_name(name: str) -> str:
    if not name[0].isalnum() or not all(letter.isalnum() or letter in "-_." for letter in name):
        raise ValueError("a shelf's name has letters, digits, '-', '_' and '.', and starts with a letter or a digit")
    return name


ShelfName = Annotated[str, Field(min_length=1, max_length=limits.SHELF_NAME_LENGTH), AfterValidator(_plain_name)]


class Shelf(Written):
    """A kind of list, its options, and a merchandiser's rules."""

    kind: Literal["recommend", "similar", "together", "trending"] = "recommend"
    options: dict[str, Any] = Field(default_factory=dict, description="Those of that kind of list")
    rules: WrittenRules = Field(default_factory=list)
    show: list[Name] = Field(
        default_factory=list, max_length=limits.SHOWN_ATTRIBUTES, description="The attributes that an entry carries"
    )
    external: bool = Field(False, description="The site shows its own items: the answer has a list's id and no more")

    @staticmethod
    @lru_cache(maxsize=limits.SHELVES)
    def from_json(text: str) -> Shelf:
        """The same text gives the same object, so a worker reads a stored shelf once."""
        return Shelf.model_validate_json(text)

    @cached_property
    def as_json(self) -> str:
        """All fields, but `external` only if it is set, and each rule as it was written."""
        written = set(Shelf.model_fields) - (set() if self.external else {"external"})
        return Shelf.model_construct(written, **self._fields).model_dump_json(exclude_unset=True)

    @cached_property
    def query(self) -> ItemsQuery:
        return QUERY_OF_KIND[self.kind].model_validate(self.options)

    @property
    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Shelf.model_fields}

    @field_validator("kind", mode="before")
    @classmethod
    def _known_kind(cls, kind: Any) -> Any:
        if flaw := unknown_name("kind", [kind], QUERY_OF_KIND):
            raise ValueError(flaw)
        return kind

    @field_validator("options")
    @classmethod
    def _options_of_its_kind(cls, options: dict[str, Any], info: Any) -> dict[str, Any]:
        if (query_type := QUERY_OF_KIND.get(info.data.get("kind"))) is None:
            return options
        for name in _FROM_THE_REQUEST:
            if name in options:
                raise ValueError(f"`{name}` comes with each request, not with the shelf")
        if flaw := unknown_name(f"{info.data['kind']} option", options, query_type.model_fields):
            raise ValueError(flaw)
        try:
            for text in query_type.model_validate(options).where:
                Condition.parse(text)
        except ValidationError as error:
            raise ValueError(describe_invalid(error.errors())) from None
        return options


class SentShelf(Shelf):
    """A shelf as it is saved. What reading one adds is passed over, so that it can be changed and put back."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"options": {"n": 8}, "rules": [{"pin": "1"}]}]})

    @model_validator(mode="before")
    @classmethod
    def _without_what_reading_adds(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {field: value for field, value in given.items() if field not in ("name", "warnings")}
        return given


class Occasion(BaseModel):
    """Who sees a shelf, and beside what."""

    user: Id | None = Field(None, description="Without one, the list is the population's")
    item: Id | None = Field(None, description="The page's item. It is never offered itself")
    basket: list[Id] = Field(
        default_factory=list, max_length=limits.BASKET, description="The list follows these, and never offers them"
    )
    exclude: Ids = Field(default_factory=list, description="More ids to leave out")
    where: list[ConditionText] = Field(
        default_factory=list, max_length=limits.CONDITIONS, description="More conditions, which must hold too"
    )
    n: int | None = Field(None, ge=1, le=limits.LIST_LENGTH, description="In place of the shelf's")
    offset: int | None = Field(None, ge=0, le=limits.OFFSET, description="How many entries come before the page")
    explain: bool = Field(False, description="Says why each item is there, and which rules moved it")

    is_public: ClassVar[bool] = False

    def as_public(self) -> Occasion:
        """The same, asked with the public token: it may then learn nothing of what the shelf does not show."""
        return _PublicOccasion.model_construct(**{name: getattr(self, name) for name in Occasion.model_fields})


class _PublicOccasion(Occasion):
    is_public: ClassVar[bool] = True

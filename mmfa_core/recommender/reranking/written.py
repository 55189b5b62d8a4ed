"""A shelf's rules as a merchandiser writes them: by attributes' names, items' ids and dates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StrictFloat,
    StrictInt,
    Tag,
    model_validator,
)

from mmfa_core.recommender.data.filters import Condition
from mmfa_core.spelling import unknown_name
from mmfa_core.times.moments import seconds_of

MOST_RULES = 50
_STRONGEST_BOOST = 1e6  # either way, so that the product of all the rules is still a finite number
_MOST_CONDITIONS, _LONGEST_TEXT, _LAST_POSITION = 50, 4_000, 1_000


def _condition(text: str) -> str:
    Condition.parse(text)
    return text


def _time(given: object) -> object:
    given = given.isoformat() if hasattr(given, "isoformat") else given
    seconds_of(given)
    return given


_Text = Annotated[str, Field(min_length=1, max_length=_LONGEST_TEXT, pattern=r"^[^\x00]*$")]
_Time = Annotated[str | int | float, BeforeValidator(_time)]


class Written(BaseModel):
    """Refuses an unknown field, naming the nearest."""

    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(given, Mapping) and (flaw := unknown_name("field", given, known)):
            raise ValueError(flaw)
        return given


class BoostRule(Written):
    """Multiplies the score of the items that meet all the conditions."""

    boost: StrictInt | StrictFloat = Field(description="Under 1 it buries")
    where: Annotated[
        list[Annotated[_Text, AfterValidator(_condition)]],
        BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
        Field(min_length=1, max_length=_MOST_CONDITIONS),
    ]

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        if not 1 / _STRONGEST_BOOST <= self.boost <= _STRONGEST_BOOST:
            raise ValueError("a boost is from 0.000001 to 1,000,000; to leave items out, use the option `where`")
        return self

    def __str__(self) -> str:
        return f"{'boost' if self.boost >= 1 else 'bury'} ×{self.boost:g} where {' and '.join(self.where)}"


class PinRule(Written):
    """Puts one item at one position, if the list may hold it."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    pin: _Text = Field(description="The item's id")
    position: StrictInt = Field(1, ge=1, le=_LAST_POSITION)
    start: _Time | None = Field(None, alias="from", description="Its first moment. A date is its midnight, in UTC")
    until: _Time | None = Field(None, description="The first moment without it")

    @cached_property
    def period(self) -> tuple[float, float]:
        """In seconds since 1970: the first moment with the pin, and the first without it."""
        start, end = (None if given is None else seconds_of(given) for given in (self.start, self.until))
        return -math.inf if start is None else start, math.inf if end is None else end

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.period[0] >= self.period[1]:
            raise ValueError("`until` must be after `from`; a date is its first moment, so one day ends at the next")
        return self

    def __str__(self) -> str:
        return f"pin {self.pin} at {self.position}"


class CapRule(Written):
    """Limits how many items of the list share a value of an attribute."""

    at_most: StrictInt = Field(ge=1, le=_LAST_POSITION)
    per: _Text = Field(description="The attribute")

    def __str__(self) -> str:
        return f"at most {self.at_most} per {self.per}"


_KINDS: dict[str, type[Written]] = {"boost": BoostRule, "pin": PinRule, "at_most": CapRule}


def _tag(given: Any) -> str | None:
    """A rule's kind is told by its leading field. The brackets keep the tag out of error messages."""
    for field, kind in _KINDS.items():
        if isinstance(given, kind) or (isinstance(given, Mapping) and field in given):
            return f"<{field}>"
    return None


def _of_a_known_kind(given: Any) -> Any:
    if _tag(given) is None:
        fields = {field.alias or name for kind in _KINDS.values() for name, field in kind.model_fields.items()}
        flaw = unknown_name("field", given, sorted(fields)) if isinstance(given, Mapping) else None
        raise ValueError(flaw or "a rule is an object with one of `boost`, `pin` and `at_most`")
    return given


Rule = Annotated[
    Annotated[BoostRule, Tag("<boost>")] | Annotated[PinRule, Tag("<pin>")] | Annotated[CapRule, Tag("<at_most>")],
    Discriminator(_tag),
    BeforeValidator(_of_a_known_kind),
]
WrittenRules = Annotated[list[Rule], Field(max_length=MOST_RULES)]

"""The values that a request or a command may give, as types that check and normalise them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    PlainValidator,
    StringConstraints,
    ValidationError,
    WithJsonSchema,
)

from mmfa.domain import limits
from mmfa.domain.attributes import attributes_flaw
from mmfa.domain.genres import normalise_genres
from mmfa.errors import InvalidInputError
from mmfa_core.spelling import describe_flaw
from mmfa_core.times.dates import normalise_release_date
from mmfa_core.times.moments import seconds_of

Model = TypeVar("Model", bound=BaseModel)

UNREACHABLE_IDS = frozenset({".", ".."})  # clients resolve them in a path, even if percent-encoded
VISITOR_PREFIX = "visitor-"  # of the ids that a browser makes up for itself

_CAUSES_SHOWN = 5
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def validated(model: type[Model], given: Mapping[str, Any]) -> Model:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InvalidInputError(describe_invalid(error.errors())) from None


def describe_invalid(errors: Sequence[Any]) -> str:
    """The fields and the causes, without the values, which may be large or secret."""
    causes = []
    for cause in errors[:_CAUSES_SHOWN]:
        if cause["type"] == "json_invalid":
            return f"body: it is not JSON ({cause['ctx']['error']} at character {cause['loc'][-1]})"
        parts = cause["loc"]
        parts = parts[1:] if len(parts) > 1 and parts[0] in ("body", "query", "path") else parts
        causes.append(describe_flaw(parts, cause["msg"], "body"))
    return "; ".join(causes)


def _integer_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _printable(text: str) -> str:
    if _CONTROL.search(text):
        raise ValueError("it holds a NUL or another control character")
    return text


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("it holds a NUL character")
    return text


def _release_date(value: object) -> str:
    if type(value) not in (str, int):
        raise ValueError("it is neither a date nor a year")
    return normalise_release_date(f"{value:04}" if isinstance(value, int) else str(value))


def _genres(names: list[str]) -> list[str]:
    genres = normalise_genres(names)
    if any(len(genre) > limits.NAME_LENGTH for genre in genres):  # normalising can lengthen a name
        raise ValueError(f"a genre has more than {limits.NAME_LENGTH} characters")
    return genres


def _attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    if flaw := attributes_flaw(attributes):
        raise ValueError(flaw.replace("which", "it", 1))
    return attributes


def _reachable(text: str) -> str:
    if text in UNREACHABLE_IDS:
        raise ValueError(f"{text!r} cannot be an id, since no URL can hold it")
    return text


def _whole_seconds(value: object) -> int | None:
    return None if (seconds := seconds_of(value)) is None else math.floor(seconds)


def _event_name(name: str) -> str | None:
    return _printable(name).strip() or None


_ID_SCHEMA = {"type": "string", "minLength": 1, "maxLength": limits.ID_LENGTH}

Id = Annotated[
    str,
    StringConstraints(min_length=1, max_length=limits.ID_LENGTH),
    AfterValidator(_printable),
    BeforeValidator(_integer_as_text),
    WithJsonSchema({"anyOf": [_ID_SCHEMA, {"type": "integer"}]}),
]
NewId = Annotated[Id, AfterValidator(_reachable)]
Name = Annotated[str, StringConstraints(max_length=limits.NAME_LENGTH), AfterValidator(_without_nul)]
Text = Annotated[str, StringConstraints(max_length=limits.TEXT_LENGTH), AfterValidator(_without_nul)]
Genres = Annotated[list[Name], Field(max_length=limits.GENRES_AN_ITEM), AfterValidator(_genres)]
Attributes = Annotated[dict[str, Any], AfterValidator(_attributes)]
ReleaseDate = Annotated[str, PlainValidator(_release_date, json_schema_input_type=str | int)]
Timestamp = Annotated[int | None, PlainValidator(_whole_seconds, json_schema_input_type=float | str)]
EventTime = Annotated[float | None, PlainValidator(seconds_of, json_schema_input_type=float | str)]
EventName = Annotated[Name, AfterValidator(_event_name)]
EventValue = Annotated[float, Field(strict=True, ge=-limits.EVENT_VALUE, le=limits.EVENT_VALUE)]
UnknownItems = Literal["refuse", "skip", "create"]
RatingValue = Annotated[float, Field(strict=True, allow_inf_nan=False)]

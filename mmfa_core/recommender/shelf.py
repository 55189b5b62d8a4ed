"""A shelf for a `Recommender`: the JSON that a server stores, filled by the same ranking and rules."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, ValidationError, field_validator

from mmfa_core.arrays import Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.recommender.data.filters import Condition
from mmfa_core.recommender.model import Profile
from mmfa_core.recommender.ranking.lists import ListOptions, rank, without_dislikes
from mmfa_core.recommender.ranking.related import similar_items
from mmfa_core.recommender.reranking.binding import BoundRules
from mmfa_core.recommender.reranking.ranking import Ranking, Scored, without
from mmfa_core.recommender.reranking.rerank import rerank
from mmfa_core.recommender.reranking.written import Written, WrittenRules
from mmfa_core.recommender.state import FittedState
from mmfa_core.spelling import describe_flaw, unknown_name
from mmfa_core.times.moments import seconds_of

_FOR_A_SERVER = ("name", "warnings", "show", "external", "explain")  # they change no list, and are passed over

_Model = TypeVar("_Model", bound=Written)
_Count = Annotated[int, Field(ge=0)]
_Share = Annotated[float, Field(ge=0, le=1)]


class _ItemOptions(Written):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    n: _Count = 10
    offset: _Count = 0
    where: Sequence[str] = ()
    candidates: list[str] | None = None
    exclude: Sequence[str] = ()
    genre: Sequence[str] = ()
    year_from: int | None = None
    year_to: int | None = None
    cold: Literal["only", "never"] | None = None


class _UserOptions(_ItemOptions):
    repeats: bool = False
    cold_slots: _Count = 0
    diversity: _Share = 0
    explore: _Share = 0
    seed: _Count | None = None
    approximate: bool = True


OPTIONS_OF_KIND = {"recommend": _UserOptions, "similar": _ItemOptions, "trending": _ItemOptions}


class _Definition(Written):
    kind: str = "recommend"
    options: dict[str, Any] = Field(default_factory=dict)
    rules: WrittenRules = Field(default_factory=list)

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str) -> str:
        if flaw := unknown_name("kind", [kind], OPTIONS_OF_KIND):
            raise ValueError(flaw)
        return kind


class Shelf:
    """A definition, checked and looked up in one model's catalogue. `changes` replace some of its options."""

    def __init__(self, state: FittedState, definition: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
        if not isinstance(definition, Mapping):
            raise InputError('a shelf is a dict, such as {"kind": "recommend", "rules": []}')
        written = _read(_Definition, definition)
        self._state, self._kind = state, written.kind
        self._options = _read(OPTIONS_OF_KIND[written.kind], {**written.options, **changes}, "options")
        self._rules = BoundRules(written.rules, state.index, np.ones(len(state.items), bool), state.item_row)
        if self._rules.flaws:
            raise InputError(next(iter(self._rules.flaws.values())))

    def fill(self, profile: Profile, item: int | None, where: Iterable[str], beside: Integers, at: Any) -> Scored:
        """The page for one user, under further conditions. The rows `item` and `beside` are never offered."""
        model, twins, options, rules = self._state.model, self._state.twins, self._options, self._rules.at(_seconds(at))
        beside = beside if item is None else np.append(beside, item)
        eligible = twins.after(without(self._eligible(where), beside), beside)
        if isinstance(options, _UserOptions):
            shared = options.model_dump(include=set(ListOptions._fields))
            return Scored(*rank(model, profile, eligible, ListOptions(**shared, rules=rules, twins=twins))[:2])
        eligible = without_dislikes(profile, eligible, twins)
        rows, scores = rerank(model.factors, self._ranking(item), eligible, options.offset + options.n, rules)
        return Scored(rows[options.offset :], scores[options.offset :])

    def _ranking(self, item: int | None) -> Ranking:
        model = self._state.model
        if self._kind == "trending":
            return Ranking.by(model.trending())
        if item is None:
            raise InputError(f"item: a shelf of kind {self._kind!r} needs one")
        return Ranking(lambda among, count: similar_items(model, item, among, count))

    def _eligible(self, where: Iterable[str]) -> Mask:
        state, options = self._state, self._options
        among = state.eligible(options.candidates, [*options.where, *where], options.exclude)
        among &= state.index.matching(Condition.of_fields(options.genre, options.year_from, options.year_to))
        return among & (state.model.cold == (options.cold == "only")) if options.cold else among


def _seconds(at: Any) -> float:
    try:
        seconds = None if at is None else seconds_of(at.isoformat() if hasattr(at, "isoformat") else at)
    except ValueError as error:
        raise InputError(f"at: {error}") from None
    return time.time() if seconds is None else seconds


def _read(model: type[_Model], given: Mapping[str, Any], *within: str) -> _Model:
    try:
        return model.model_validate({name: value for name, value in given.items() if name not in _FOR_A_SERVER})
    except ValidationError as error:
        cause = error.errors()[0]
        raise InputError(describe_flaw([*within, *cause["loc"]], cause["msg"], "shelf")) from None

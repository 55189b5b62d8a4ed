"""A shelf for a `Recommender`: the JSON that a server stores, filled by the same ranking and rules."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, ValidationError, field_validator

from mmfa_core.arrays import Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.recommender.data.exclusions import Exclusion
from mmfa_core.recommender.data.filters import Condition
from mmfa_core.recommender.model import Profile
from mmfa_core.recommender.ranking.item_shelves import shelf_ranking
from mmfa_core.recommender.ranking.lists import ListOptions, rank, without_dislikes
from mmfa_core.recommender.reranking.binding import BoundRules
from mmfa_core.recommender.reranking.ranking import Scored, without
from mmfa_core.recommender.reranking.rerank import rerank
from mmfa_core.recommender.reranking.written import Written, WrittenRules
from mmfa_core.recommender.state import FittedState
from mmfa_core.spelling import describe_flaw, unknown_name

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


class _RelatedOptions(_ItemOptions):
    diversity: _Share = 0


class _UserOptions(_RelatedOptions):
    exclude_event: Sequence[str] = ()
    repeats: bool = False
    cold_slots: _Count = 0
    explore: _Share = 0
    seed: _Count | None = None
    approximate: bool = True


OPTIONS_OF_KIND = {
    "recommend": _UserOptions,
    "similar": _RelatedOptions,
    "together": _RelatedOptions,
    "trending": _ItemOptions,
}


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


class Occasion(NamedTuple):
    """What one request adds to a shelf. Items are given by row, and none of them is offered."""

    item: int | None
    basket: Integers
    exclude: Integers
    where: Iterable[str]
    at: float | None  # decides which pins hold; None is now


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

    def fill(self, profile: Profile, occasion: Occasion) -> Scored:
        """The page for one user."""
        (item, basket, exclude, where, at), options = occasion, self._options
        model, twins, rules = self._state.model, self._state.twins, self._rules.at(time.time() if at is None else at)
        left_out = np.concatenate([basket, exclude, np.array([] if item is None else [item], int)])
        eligible = twins.after(without(self._eligible(where), left_out), left_out)
        if isinstance(options, _UserOptions):
            shared = options.model_dump(include=set(ListOptions._fields))
            shared |= {"exclude_event": list(map(Exclusion.parse, options.exclude_event))}
            return Scored(*rank(model, profile, eligible, ListOptions(**shared, rules=rules, twins=twins))[:2])
        if self._kind == "similar" and item is None and not len(basket):
            raise InputError("item: a shelf of similar items needs one, or a basket")
        ranking, end = shelf_ranking(model, self._kind, item, basket, profile), options.offset + options.n
        eligible = without_dislikes(profile, eligible, twins)
        diversity = options.diversity if isinstance(options, _RelatedOptions) else 0
        rows, scores = rerank(model.factors, ranking, eligible, end, rules, diversity=diversity)
        return Scored(rows[options.offset :], scores[options.offset :])

    @property
    def is_personal(self) -> bool:
        """Whether it is ranked from its user's history and basket."""
        return self._kind == "recommend"

    def _eligible(self, where: Iterable[str]) -> Mask:
        state, options = self._state, self._options
        among = state.eligible(options.candidates, [*options.where, *where], options.exclude)
        among &= state.index.matching(Condition.of_fields(options.genre, options.year_from, options.year_to))
        return among & (state.model.cold == (options.cold == "only")) if options.cold else among


def _read(model: type[_Model], given: Mapping[str, Any], *within: str) -> _Model:
    try:
        return model.model_validate({name: value for name, value in given.items() if name not in _FOR_A_SERVER})
    except ValidationError as error:
        cause = error.errors()[0]
        raise InputError(describe_flaw([*within, *cause["loc"]], cause["msg"], "shelf")) from None

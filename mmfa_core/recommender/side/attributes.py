"""Which of the items' further attributes a fit uses, and with what family."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mmfa_core.column_names import FEWEST_TO_JUDGE, IGNORE, is_nearly_all_distinct, looks_like_id_name
from mmfa_core.errors import InputError
from mmfa_core.recommender.data.facts import ItemFacts, is_missing
from mmfa_core.recommender.side.words import is_unspaced
from mmfa_core.storable import storable

TEXT = "text"
FAMILIES = ("gaussian", "poisson", "bernoulli", "categorical", "tags", "embedding", TEXT, IGNORE)

_TEXT_NAME = re.compile("description|abstract|summary|synopsis|overview|^(?:text|body|plot)$", re.IGNORECASE)
_LARGEST_USUAL_COUNT = 30  # above this a Poisson's fixed spread is too tight for real data


@storable("attribute_use")
@dataclass(frozen=True)
class AttributeUse:
    name: str
    family: str
    reason: str


def describe_attributes(items: Sequence[ItemFacts], chosen: Mapping[str, str]) -> list[AttributeUse]:
    """One entry for each attribute that any item has. `chosen` overrides what is inferred."""
    for name, family in chosen.items():
        if family not in FAMILIES:
            raise InputError(f"attribute {name!r}: the family must be one of {', '.join(FAMILIES)}, not {family!r}")
    columns = defaultdict(list)
    for item in items:
        for name, value in item.attributes.items():
            if not is_missing(value) and value != []:
                columns[name].append(value)
    return [
        AttributeUse(name, *((chosen[name], "chosen") if name in chosen else _infer(name, columns[name])))
        for name in sorted(columns)
    ]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _infer(name: str, values: list[Any]) -> tuple[str, str]:
    if any(isinstance(value, list) for value in values):
        is_vector = all(isinstance(value, list) and all(map(is_number, value)) for value in values)
        if is_vector and len({len(value) for value in values}) == 1 and not all(isinstance(n, int) for n in values[0]):
            return "embedding", "lists of numbers, all of one length"
        return "tags", "lists of labels"
    counts = Counter(map(str, values))
    all_but_distinct = is_nearly_all_distinct(len(counts), len(values))
    if len(counts) == 1 and values[0] is not True:
        return IGNORE, "it has one value only"
    if all(isinstance(value, bool) for value in values):
        return "bernoulli", "yes or no"
    if looks_like_id_name(name):
        return (IGNORE, "it looks like an id") if all_but_distinct else ("categorical", "ids that items share")
    if all(map(is_number, values)):
        if all(isinstance(value, int) and 0 <= value <= _LARGEST_USUAL_COUNT for value in values):
            return "poisson", "small counts"
        return "gaussian", "numbers"
    words = sum(len(text) / 2 if is_unspaced(text) else len(text.split()) for text in counts) / len(counts)
    if words > 6 or _TEXT_NAME.search(name) or (words > 1.5 and all_but_distinct and len(values) >= FEWEST_TO_JUDGE):
        return TEXT, "free text"
    if all_but_distinct and len(values) >= FEWEST_TO_JUDGE:
        return IGNORE, "it looks like an id: nearly every item has its own value"
    return "categorical", "labels"

"""What an event's type and value say together. One event and a column of them get their meaning from one function."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.reading.event_types import event_kind, event_weight

PURCHASE, RETURN, NOT_TAKEN = "purchase", "return", "impression"  # the types that the reader may give an event

# What the values are, as the name of their column tells. A request's are plain. In `optional` ones, 0 stands for none.
# Those that are `stored` got their meaning on their way into a database, and keep it.
Measure = Literal["plain", "quantity", "count", "optional", "stored"]

_RATING_TYPE = re.compile(r"(?i)ratings?|rated?|stars")
_SIGNS = (-1.0, 0.0, 1.0, None)


class Meaning(NamedTuple):
    type: str | None
    value: float | None
    rating: float | None = None
    is_taken: bool = True  # false where a count of 0 says that the user did not have the item


class Meanings(NamedTuple):
    """Of the rows of a log."""

    names: list[str | None]  # of the types
    types: Integers  # (rows,): a place among `names`
    values: Floats  # (rows,), NaN where there is none
    ratings: Floats  # (rows,), NaN where there is none


def is_rating_type(name: str | None) -> bool:
    return name is not None and _RATING_TYPE.fullmatch(name) is not None


def meaning_of(name: str | None, value: float | None, measure: Measure = "plain") -> Meaning:
    """What an event of this type and value stands for.

    >>> meaning_of("rating", 4)
    Meaning(type=None, value=None, rating=4, is_taken=True)
    >>> meaning_of(None, -2)
    Meaning(type='return', value=2, rating=None, is_taken=True)
    """
    if measure == "stored":
        return Meaning(name, value)
    if value is None or (value == 0 and measure == "optional"):
        return Meaning(name, None)
    if is_rating_type(name):
        return Meaning(None, None, rating=value)
    kind = PURCHASE if name is None else event_kind(name)
    if value < 0 and (kind is not None or measure == "quantity"):
        is_negative_already = event_weight(name, {}) <= 0
        return Meaning(name if is_negative_already else RETURN, -value)
    # A view that lasted 0 seconds still happened, and trackers send 0 where they know no value.
    if value == 0 and (name is None or measure == "count" or (measure == "quantity" and kind == PURCHASE)):
        return Meaning(NOT_TAKEN, None, is_taken=False)
    return Meaning(name, value)


def meanings_of(names: Sequence[str | None], types: Integers, values: Floats, measure: Measure) -> Meanings:
    """`meaning_of` for a column. Only a value's sign matters, so it is asked once for each type and sign."""
    meant = [meaning_of(name, sign, measure) for name in names for sign in _SIGNS]
    meant_names = list(dict.fromkeys(meaning.type for meaning in meant))
    places = {name: place for place, name in enumerate(meant_names)}

    sign_places = np.where(np.isnan(values), _SIGNS.index(None), np.sign(values) + 1).astype(np.int32)
    cases, sizes = types * len(_SIGNS) + sign_places, np.abs(values)
    return Meanings(
        meant_names,
        np.array([places[meaning.type] for meaning in meant], np.int32)[cases],
        np.array([meaning.value for meaning in meant], values.dtype)[cases] * sizes,
        np.array([meaning.rating for meaning in meant], values.dtype)[cases] * sizes,
    )

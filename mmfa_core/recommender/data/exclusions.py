"""`exclude_event`: leaving out what a user has had in some ways, in place of all that they have had."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.errors import InputError
from mmfa_core.recommender.data.events import Events, type_code

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_DURATION = re.compile(r"([0-9]+(?:\.[0-9]+)?)([smhd])")
_MEANT_AS_DURATION = re.compile(r"\s*([-+.0-9].*)?", re.DOTALL)  # other text after a colon is part of the type
_PURCHASE, _RATING = type_code("purchase"), type_code("rating")


class Exclusion(NamedTuple):
    """An event with no type counts as a `purchase`, as the lines of a file of orders do, and a rating as a `rating`."""

    type: int  # see `type_code`
    seconds: float

    @classmethod
    def parse(cls, text: str) -> Exclusion:
        """From "purchase" or "purchase:90d"."""
        if not isinstance(text, str):
            raise InputError(f"exclude_event: {text!r} is not text, such as 'purchase:90d'")
        name, colon, duration = text.rpartition(":")
        if not colon or not _MEANT_AS_DURATION.fullmatch(duration):
            name, seconds = text, math.inf
        elif parts := _DURATION.fullmatch(duration):
            seconds = float(parts[1]) * _SECONDS[parts[2]]
        else:
            nearest = re.match(r"\s*([0-9]+)\s*([smhd])", duration.lower())
            example = nearest[1] + nearest[2] if nearest else "90d"
            raise InputError(
                f"exclude_event: {duration!r} is no duration. Write a number and s, m, h or d, as in '{name}:{example}'"
            )
        if not name.strip():
            raise InputError(f"exclude_event: {text!r} names no type of event, as 'purchase:90d' does")
        return cls(type_code(name), seconds)


def excluded_rows(events: Events, exclusions: Sequence[Exclusion], now: float) -> Integers:
    """Of one user's items. An event whose time is unknown may be recent, so it is taken to be."""
    types = np.where(events.types, events.types, np.where(np.isnan(events.ratings), _PURCHASE, _RATING))
    matches = [(types == each.type) & ~(events.times < now - each.seconds) for each in exclusions]
    return events.items[np.any(matches, axis=0)]

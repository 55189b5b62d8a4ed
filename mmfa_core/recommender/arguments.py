"""Checking the arguments of a `Recommender`'s methods."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from mmfa_core.errors import InputError
from mmfa_core.recommender.data.exclusions import Exclusion
from mmfa_core.recommender.ranking.lists import ListOptions

Conditions = str | Iterable[str]


def list_options(
    n: int,
    repeats: bool,
    diversity: float,
    explore: float,
    seed: int | None,
    cold_slots: int,
    approximate: bool,
    exclude_event: Conditions,
) -> ListOptions:
    return ListOptions(
        n=checked_count(n, "n"),
        cold_slots=checked_count(cold_slots, "cold_slots"),
        diversity=checked_share(diversity, "diversity"),
        explore=checked_share(explore, "explore"),
        seed=None if seed is None else checked_count(seed, "seed"),
        repeats=bool(repeats),
        approximate=bool(approximate),
        exclude_event=tuple(
            map(Exclusion.parse, [exclude_event] if isinstance(exclude_event, str) else exclude_event or ())
        ),
    )


def checked_count(value: Any, name: str) -> int:
    if not isinstance(value, Integral) or value < 0:
        raise InputError(f"{name} must be a whole number from 0 up, not {value!r}")
    return int(value)


def checked_share(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must be a number from 0 to 1, not {value!r}")
    return float(value)


def checked_weight(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"event_weights: the weight of {name!r} must be a finite number, not {value!r}")
    return float(value)

"""A fitted recommender as JSON and plain arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mmfa_core.arrays import Array
from mmfa_core.errors import InputError
from mmfa_core.recommender import fit  # noqa: F401  (importing it registers every storable part)
from mmfa_core.recommender.model import FittedModel
from mmfa_core.storable import flatten, restore

FORMAT = 3


def flatten_model(model: FittedModel) -> tuple[Any, dict[str, Array]]:
    """An outline for JSON, and the arrays that it names, in the format `FORMAT`."""
    return flatten(model)


def restore_model(format_number: int, outline: Any, arrays: Mapping[str, Array]) -> FittedModel:
    """The inverse of `flatten_model`. Format 1 held the factors alone, and they rank as they did then."""
    if format_number > FORMAT:
        raise InputError(f"the model has format {format_number}, and this release reads up to {FORMAT}: upgrade mmfa")
    restored = restore(outline, arrays)
    model: FittedModel = FittedModel(restored) if format_number == 1 else restored
    # An older model's own trend stands for the votes up to its training, as it did then.
    return replace(model, live_after=model.now) if format_number < 3 and not math.isnan(model.now) else model

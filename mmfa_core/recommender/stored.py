"""A fitted recommender as JSON and plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mmfa_core.arrays import Array
from mmfa_core.errors import InputError
from mmfa_core.recommender.factors import fit  # noqa: F401  (importing it registers every storable part)
from mmfa_core.recommender.factors.model import FittedModel
from mmfa_core.storable import restore

FORMAT = 1


def restore_model(format_number: int, outline: Any, arrays: Mapping[str, Array]) -> FittedModel:
    if format_number > FORMAT:
        raise InputError(f"the model has format {format_number}, and this release reads up to {FORMAT}: upgrade mmfa")
    model: FittedModel = restore(outline, arrays)
    return model

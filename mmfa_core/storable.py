"""Fitted dataclasses as JSON plus plain little-endian arrays, so that loading one never runs code.

A class's stored name and its fields' are part of the stored format. To rename a field, enter it in `_STORED_AS`; give a
new field a default.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from mmfa_core.arrays import Array
from mmfa_core.errors import InputError

Class = TypeVar("Class", bound=type)

# By stored class name, the fields that the code calls otherwise than the format does: {in the code: as stored}.
_STORED_AS = {
    "number_column": {"asinh_scale": "bend", "sd": "spread"},
    "recommender": {"population": "crowd"},
    "user_model": {"taste_by_covariate": "taste_by_habit"},
    "cold_regression": {"for_components": "for_traits"},
    "item_vectors": {
        "interest_factors": "appeal",
        "side_components": "traits",
        "rating_variance": "doubt",
        "norm_bound": "draw",
        "expected_distance": "reach",
    },
}

NOT_STORED = {"stored": False}  # as a field's metadata

_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}


def storable(name: str) -> Callable[[Class], Class]:
    """Register a dataclass under the name that it has in stored models."""

    def register(cls: Class) -> Class:
        _CLASSES[name], _NAMES[cls] = cls, name
        return cls

    return register


def flatten(root: object) -> tuple[Any, dict[str, Array]]:
    """Split a tree of storable dataclasses, sequences, dicts and scalars into a JSON outline and its arrays."""
    arrays: dict[str, Array] = {}

    def outline(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            if value.dtype.kind not in "biuf":
                raise TypeError(f"{path} holds {value.dtype}; only numeric arrays can be stored")
            arrays[path] = value.astype(value.dtype.newbyteorder("<"), order="C", copy=False)
            return {"array": path}
        if type(value) in _NAMES:
            renamed = _STORED_AS.get(_NAMES[type(value)], {})
            kept = [each.name for each in dataclasses.fields(value) if each.init and each.metadata != NOT_STORED]
            names = {name: renamed.get(name, name) for name in kept}
            fields = {stored: outline(getattr(value, name), f"{path}.{stored}") for name, stored in names.items()}
            return {"class": _NAMES[type(value)], "fields": fields}
        if isinstance(value, dict):
            return {"dict": [[key, outline(entry, f"{path}.{n}")] for n, (key, entry) in enumerate(value.items())]}
        if isinstance(value, list | tuple):
            entries = [outline(entry, f"{path}.{n}") for n, entry in enumerate(value)]
            return entries if isinstance(value, list) else {"tuple": entries}
        if isinstance(value, float | np.floating) and not np.isfinite(value):
            return {"float": str(value)}  # JSON has no NaN or infinity
        return value.item() if isinstance(value, np.generic) else value

    return outline(root, "model"), arrays


def restore(outline: Any, arrays: Mapping[str, Array]) -> Any:
    """The inverse of `flatten`."""
    match outline:
        case {"array": path}:
            return arrays[path]
        case {"class": name, "fields": fields}:
            if name not in _CLASSES:
                raise InputError(f"the model holds a part, {name!r}, that this release does not know; upgrade mmfa")
            in_code = {stored: field for field, stored in _STORED_AS.get(name, {}).items()}
            return _CLASSES[name](**{in_code.get(key, key): restore(value, arrays) for key, value in fields.items()})
        case {"dict": pairs}:
            return {key: restore(value, arrays) for key, value in pairs}
        case {"tuple": entries}:
            return tuple(restore(entries, arrays))
        case {"float": text}:
            return float(text)
        case list():
            return [restore(entry, arrays) for entry in outline]
    return outline

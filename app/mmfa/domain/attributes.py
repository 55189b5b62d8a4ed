"""Which attributes of an item or a user can be stored."""

from __future__ import annotations

import math
import re
from typing import Any

from mmfa.domain import limits

_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


def attributes_flaw(attributes: dict[str, Any]) -> str | None:
    """Why they cannot be stored, as a clause that starts with "which"."""
    if len(attributes) > limits.ATTRIBUTES_AN_ITEM:
        return f"which has more than {limits.ATTRIBUTES_AN_ITEM:,} attributes"
    if not all(map(is_storable_name, attributes)):
        return f"which has a name that is empty, unprintable or over {limits.NAME_LENGTH} characters"
    return next(filter(None, (value_flaw(value) for value in attributes.values() if value is not None)), None)


def is_storable_name(name: str) -> bool:
    return 0 < len(name) <= limits.NAME_LENGTH and not _UNSTORABLE.search(name)


def value_flaw(value: Any) -> str | None:
    if isinstance(value, list):
        if len(value) > limits.ATTRIBUTE_LIST_LENGTH:
            return f"which has a list of more than {limits.ATTRIBUTE_LIST_LENGTH:,} entries"
        kinds = set(map(type, value))
        if not (kinds <= {str} or kinds <= {int, float}):
            return "which has a list that is neither all text nor all numbers"
        return next(filter(None, map(value_flaw, value)), None)
    if isinstance(value, str):
        if len(value) > limits.DESCRIPTION_LENGTH:
            return f"which has text of more than {limits.DESCRIPTION_LENGTH:,} characters"
        return "which has a NUL character or half a surrogate pair" if _UNSTORABLE.search(value) else None
    if isinstance(value, dict):
        return "which has an object inside an object"
    return None if abs(value) < 1e308 and math.isfinite(value) else "which has a number that is not finite"

"""What a browser sees of a shelf's answer."""

from __future__ import annotations

from typing import Any

# Named one by one, so that a new field is private until it is added here. A score would give a boost's condition away.
_ANSWER_FIELDS = ("shelf", "list", "variant", "external", "user", "item", "model", "personalized", "skipped")
_ENTRY_FIELDS = ("id", "title", "attributes")


def public_answer(answer: dict[str, Any]) -> dict[str, Any]:
    return _only(_ANSWER_FIELDS, answer) | {"items": [_only(_ENTRY_FIELDS, entry) for entry in answer["items"]]}


def _only(fields: tuple[str, ...], whole: dict[str, Any]) -> dict[str, Any]:
    return {field: whole[field] for field in fields if field in whole}

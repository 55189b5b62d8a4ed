"""What each type of event says of a user's interest in the item."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

_PURCHASES = "purchase purchased buy bought order ordered transaction"
_RETURNS = "return returned refund refunded cancel cancelled canceled cancellation"
# Guesses that follow the usual funnel, where a plain interaction counts 1. None was tuned.
_USUAL_NAMES = {
    0.0: "impression shown scroll search remove removefromcart skip skipped",
    0.3: "view viewed pageview pv visit read seen open detail browse",
    0.4: "click clicked tap select",
    0.7: "cart addtocart basket wishlist save saved bookmark share comment checkout",
    1.0: f"{_PURCHASES} like liked love star favorite favourite fav",
    -0.5: _RETURNS,
    -1.0: "dislike disliked hate hide block thumbsdown downvote notinterested",
}
_WEIGHTS = {name: weight for weight, names in _USUAL_NAMES.items() for name in names.split()}


def event_weight(name: str | None, chosen: Mapping[str, float]) -> float:
    """The weight of a type of event: the chosen one, or else the usual one for its name, or else 1.

    A negative weight counts against the item, and 0 ignores the type.
    """
    if name is None:
        return 1.0
    return chosen[name] if name in chosen else _usual_weight(name)


def event_kind(name: str) -> Literal["purchase", "return"] | None:
    """Whether a type of event, by its name, is a sale (`OrderCompleted`, but not `OrderViewed`) or takes one back."""
    words = set(_words(name))
    if words.intersection(_RETURNS.split()):
        return "return"
    return "purchase" if words.intersection(_PURCHASES.split()) and _usual_weight(name) == 1 else None


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)]


@lru_cache(maxsize=4096)
def _usual_weight(name: str) -> float:
    """By the whole name (`thumbs_down`), or else by its most negative or weakest known word (`ProductViewed`)."""
    words = _words(name)
    return _WEIGHTS.get("".join(words), min((_WEIGHTS[word] for word in words if word in _WEIGHTS), default=1.0))

"""What each type of event says of a user's interest in the item, as far as its name tells."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Literal

_PURCHASES = "purchase buy bought order transaction sale sold booking conversion"
_RETURNS = "return refund cancel cancellation chargeback"
# Guesses that follow the usual funnel, where a plain interaction counts 1. None was tuned.
_SHOWN, _VIEW, _CLICK, _CART, _HAD, _RETURN, _DISLIKE = 0.0, 0.3, 0.4, 0.7, 1.0, -0.5, -1.0
_WORDS_BY_WEIGHT = {
    _SHOWN: "impression shown show display exposure expose scroll search hover",
    _VIEW: "view pageview pv visit read seen open detail browse preview",
    _CLICK: "click clk tap select clickout",
    _CART: "cart basket bag wishlist watchlist save bookmark share comment checkout",
    _HAD: f"{_PURCHASES} like love star favorite favourite fav thumbsup upvote voteup interested follow subscribe "
    "play watch listen stream download install rate rating review",
    _RETURN: _RETURNS,
    _DISLIKE: "dislike hate hide hid hidden block thumbsdown thumbdown downvote votedown",
}
_WEIGHTS = {word: weight for weight, words in _WORDS_BY_WEIGHT.items() for word in words.split()}
_DENIALS = frozenset(["not", "no", "non", "never", "dont", "didnt"])
_OPINIONS = frozenset(["like", "love", "interested"])  # to deny one is to dislike
_UNDOINGS = frozenset(
    ["un", "undo", "remove", "removal", "delete", "skip", "dismiss", "ignore", "abandon", "fail", "decline", "reject"]
)
_FILLERS = frozenset(["add", "to", "from", "product", "item", "page", "list", "result", "content", "article", "video"])
_VOCABULARY = {*_WEIGHTS, *_DENIALS, *_UNDOINGS, *_FILLERS}
_ENDINGS = ("s", "es", "d", "ed", "ing")
_NAMES_SHOWN = 20
_LONGEST_COMPOUND = 30  # letters, which bounds the search for a word's parts


def event_weight(name: str | None, chosen: Mapping[str, float]) -> float:
    """The weight of a type of event: the chosen one, or else the usual one for its name, or else 1.

    A negative weight counts against the item, and 0 ignores the type.
    """
    if name is None:
        return _HAD
    if name in chosen:
        return chosen[name]
    return _HAD if (usual := _usual_weight(name)) is None else usual


def is_known_type(name: str) -> bool:
    """Whether the name has a usual weight. Any other counts as a plain interaction does."""
    return _usual_weight(name) is not None


def unknown_types_note(names: Iterable[str | None]) -> str | None:
    """For the user: which of these types have no usual weight, and the weight that they get."""
    unknown = sorted(name for name in names if name and not is_known_type(name))
    if not unknown:
        return None
    more = f" and {len(unknown) - _NAMES_SHOWN:,} more" if len(unknown) > _NAMES_SHOWN else ""
    listed = ", ".join(map(repr, unknown[:_NAMES_SHOWN])) + more
    return f"unknown types of event get the weight {_HAD:g}, as a purchase does: {listed}"


def event_kind(name: str) -> Literal["purchase", "return"] | None:
    """Whether a type of event, by its name, is a sale (`OrderCompleted`, but not `OrderViewed`) or takes one back."""
    weight = _usual_weight(name)
    if weight == _RETURN:
        return "return"
    return "purchase" if weight == _HAD and not _words(name).isdisjoint(_PURCHASES.split()) else None


@lru_cache(maxsize=4096)
def _usual_weight(name: str) -> float | None:
    """That of the name's weakest known word, so that `OrderViewed` is a view and `OrderCancelled` a return."""
    words = _words(name)
    weights = {_WEIGHTS[word] for word in words if word in _WEIGHTS}
    if words & _DENIALS:
        return _DISLIKE if words & _OPINIONS else _SHOWN
    if words & _UNDOINGS:
        return _SHOWN
    if "list" in words and weights == {_VIEW}:  # to view a list of products is to be shown each
        return _SHOWN
    if max(weights, default=_SHOWN) >= _CLICK:  # in `search_result_click`, the search only says where
        weights.discard(_SHOWN)
    return min(weights, default=_CART if "add" in words else None)


@lru_cache(maxsize=4096)
def _words(name: str) -> frozenset[str]:
    """The known words of a name, without their endings: `ProductsViewed` has `product` and `view`."""
    spelled = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.replace("'", ""))]
    words: list[str] = []
    while spelled:
        word = spelled.pop(0)
        if spelled and (joined := _stem(word + spelled[0])) and spelled[0] not in _ENDINGS:  # `thumbs_down`
            words.append(joined)
            del spelled[0]
        else:
            words += _parts(word) or ()
    return frozenset(words)


def _parts(word: str) -> list[str] | None:
    """The known words that were run together, as in `addtocart` and `unliked`. None unless all of it is known."""
    if stem := _stem(word):
        return [stem]
    for end in range(2, len(word) - 1) if len(word) <= _LONGEST_COMPOUND else ():
        if word[:end] in _VOCABULARY and (rest := _parts(word[end:])):
            return [word[:end], *rest]
    return None


def _stem(word: str) -> str | None:
    return next((stem for stem in _possible_stems(word) if stem in _VOCABULARY), None)


def _possible_stems(word: str) -> Iterator[str]:
    yield word
    for stem in (word.removesuffix(ending) for ending in _ENDINGS if word.endswith(ending)):
        if len(stem) > 2:  # `nod` is no denial
            yield from (stem, stem + "e", stem[:-1] if stem[-1] == stem[-2] else stem)  # viewed, liking, skipped

"""Naming what a user may have meant."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable

_LONGEST_COMPARED = 200  # characters; comparing two texts costs the product of their lengths
_TAG = re.compile(r"<\w+>")  # names a member of a union, which the sender never wrote


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that is spelled most like this one, in any case. None only if none is known."""
    by_folded = {other.casefold(): other for other in known}
    found = difflib.get_close_matches(name[:_LONGEST_COMPARED].casefold(), by_folded, n=1, cutoff=0)
    return by_folded[found[0]] if found else None


def unknown_name(what: str, names: Iterable[object], known: Collection[str]) -> str | None:
    """A sentence about the first of the names that is not known, or None if all are.

    >>> unknown_name("kind", ["simlar"], ["similar", "trending"])
    "there is no kind 'simlar'; the nearest is 'similar'"
    """
    for name in map(str, names):
        if name not in known:
            return f"there is no {what} {name[:_LONGEST_COMPARED]!r}; the nearest is {nearest(name, known)!r}"
    return None


def describe_flaw(path: Iterable[str | int], message: str, whole: str) -> str:
    """One of pydantic's errors, as `rules[0].pin: its cause`. `whole` names the input, for an empty path."""
    parts = [part for part in path if not _TAG.fullmatch(str(part))]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:100]}" for part in parts).lstrip(".")
    return f"{field or whole}: {message.removeprefix('Value error, ')}"

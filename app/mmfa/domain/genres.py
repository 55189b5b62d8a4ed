"""One spelling for each genre, so that genres match without regard to case."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_WORD = re.compile(r"[^\W_]+(?:['’][^\W_]+)*")
_ACRONYMS = frozenset({"2d", "3d", "diy", "edm", "fps", "imax", "lgbt", "lgbtq", "mmo", "rpg", "tv", "vr", "ya"})
_NO_GENRE = frozenset({"", "(No Genres Listed)"})


@lru_cache(maxsize=4096)
def normalise_genre(name: str) -> str:
    """`SCI-FI`, `sci-fi` and ` Sci-fi` all give `Sci-Fi`."""
    folded = unicodedata.normalize("NFKC", name).lower()
    return _WORD.sub(_capitalise, unicodedata.normalize("NFC", " ".join(folded.split())))


def normalise_genres(names: Iterable[str]) -> list[str]:
    """The distinct genres, in the order given."""
    return [genre for genre in dict.fromkeys(map(normalise_genre, names)) if genre not in _NO_GENRE]


def _capitalise(found: re.Match[str]) -> str:
    word = found[0]
    capitalised = word.upper() if word in _ACRONYMS else word.capitalize()
    return capitalised if capitalised.lower() == word else word  # a few letters, such as ß, have no capital

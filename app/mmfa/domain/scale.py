"""The rating scale: `MMFA_RATING_SCALE`, or else the smallest usual one that holds the imported ratings."""

from __future__ import annotations

import re
from typing import NamedTuple

import sqlalchemy as sa

from mmfa.errors import InvalidInputError
from mmfa.store.preferences import read_preference, write_preference
from mmfa.store.tables import ratings

_IMPORTED_RANGE = "imported_rating_range"
_NUMBER = r"-?\d{1,15}(?:\.\d+)?"
_SETTING = re.compile(rf"(?:({_NUMBER})\s*(?:-|–|\.\.|,|:|to)\s*)?({_NUMBER})")


class RatingScale(NamedTuple):
    low: float
    high: float

    @classmethod
    def parse(cls, setting: str) -> RatingScale:
        """From `1-5` or `-10..10`; a single number is the top of a scale that starts at 0."""
        found = _SETTING.fullmatch(setting.strip())
        if found and (scale := cls(float(found[1] or 0), float(found[2]))).low < scale.high:
            return scale
        raise InvalidInputError(f"MMFA_RATING_SCALE is {setting!r}: give the lowest and highest rating, such as 1-5")

    def holds(self, rating: float) -> bool:
        return self.low <= rating <= self.high

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}" if self.low < 0 else f"{self.low:g}–{self.high:g}"


STAR_SCALES = RatingScale(0, 5), RatingScale(0, 10), RatingScale(0, 100)
THUMBS = RatingScale(-1, 1)


def rating_scale(connection: sa.Connection, setting: str | None) -> RatingScale:
    """The scale that a new rating must be on. It reads one preference, never the ratings."""
    if setting is not None:
        return RatingScale.parse(setting)
    return _scale_holding(*read_preference(connection, _IMPORTED_RANGE, (0, 0)))


def scale_change(connection: sa.Connection, low: float, high: float) -> tuple[RatingScale, RatingScale] | None:
    """The scale of the imported ratings without and with some from `low` to `high`, if those change it."""
    if (known := read_preference(connection, _IMPORTED_RANGE)) is None:
        return None
    before, after = _scale_holding(*known), _scale_holding(min(low, known[0]), max(high, known[1]))
    return None if before == after else (before, after)


def _scale_holding(low: float, high: float) -> RatingScale:
    holding = (scale for scale in (*STAR_SCALES, THUMBS) if scale.holds(low) and scale.holds(high))
    # None holds them if they were imported with the setting and this process runs without it.
    return next(holding, RatingScale(low, high))


def mixes_thumbs_and_stars(connection: sa.Connection, low: float, high: float) -> bool:
    """Whether either these ratings or those imported before are thumbs, and the others are stars."""
    lower, higher = sorted([(low, high), tuple(read_preference(connection, _IMPORTED_RANGE, (0, 0)))])
    return bool(THUMBS.low <= lower[0] < 0 and lower[1] <= THUMBS.high < higher[1])


def record_imported_range(connection: sa.Connection, low: float, high: float) -> bool:
    """Widen the range of the imported ratings, and say whether it grew."""
    known = read_preference(connection, _IMPORTED_RANGE)
    widened = [low, high] if known is None else [min(low, known[0]), max(high, known[1])]
    if widened != known:
        write_preference(connection, _IMPORTED_RANGE, widened)
    return bool(widened != known)


def reset_imported_range(connection: sa.Connection) -> None:
    """Narrow the range to the stored ratings, after those of an import were taken back."""
    low, high = connection.execute(sa.select(sa.func.min(ratings.c.rating), sa.func.max(ratings.c.rating))).one()
    write_preference(connection, _IMPORTED_RANGE, None if low is None else [low, high])

"""A file's ratings: thumbs, the scale, and values that stand for "not rated"."""

from __future__ import annotations

from collections import Counter

import polars as pl

from mmfa.datasets.columns.cells import as_text, parse_numbers
from mmfa.domain.scale import STAR_SCALES, THUMBS, RatingScale
from mmfa.files.reading import Fault, Parsed, Reading

_WORDS = {
    "1": r"(?:thumbs?[ _-]?)?up|liked?|upvote|positive|👍\S?|true|yes",
    "-1": r"(?:thumbs?[ _-]?)?down|disliked?|downvote|negative|👎\S?",
    "0": "false|no",
}
_STAND_INS = (0, -1, 99)  # what data sets put where there is no rating
_MOST_LEVELS = 1_000  # above which ratings are measurements, and not counted by level


class RatingReader:
    """Reads one file's ratings, batch by batch. `setting` is `MMFA_RATING_SCALE`."""

    def __init__(self, reading: Reading, setting: str | None, check_scale: bool) -> None:
        self._reading, self._setting, self._check_scale = reading, setting, check_scale
        self._scale = RatingScale.parse(setting) if setting else None
        self._levels: Counter[float] = Counter()

    def parse(self, column: pl.Series) -> Parsed:
        column = without_unrated(column, self._reading)
        ratings, faults = parse_numbers(thumbs_as_numbers(column), self._reading)
        self._scale = self._scale or _evident_scale(ratings)
        if len(self._levels) < _MOST_LEVELS:
            self._levels.update(dict(ratings.drop_nulls().alias("level").value_counts().iter_rows()))
        if self._check_scale and self._scale:
            outside = ~ratings.is_between(*self._scale)
            if outside.any():
                faults = [*faults, Fault(outside, self._why_outside(self._scale, ratings.filter(outside)))]
        return Parsed(ratings, faults)

    def note_stand_ins(self) -> None:
        """After the last batch: point out a value that seems to mean "not rated"."""
        total = self._levels.total()
        for value in _STAND_INS if 2 < len(self._levels) < _MOST_LEVELS else ():
            count, others = self._levels[value], [level for level in self._levels if level != value]
            low, high = min(others), max(others)
            if not count or low < value < high or self._scale == THUMBS:
                continue
            nearest = low if value < low else high
            apart = abs(nearest - value) > max(high - low, 2)
            if apart or (5 * count > total and count > 2 * self._levels[nearest]):
                share = "most" if 2 * count > total else f"{count:,} of the {total:,}"
                gap = f" and none is {value + 1:g}–{low - 1:g}" if low - value > 2 else ""
                self._reading.assume(
                    f"{share} ratings are {value:g}{gap}; the others are {RatingScale(low, high)}. "
                    f'If {value:g} means "not rated", pass --unrated {value:g}'
                )

    def _why_outside(self, scale: RatingScale, outside: pl.Series) -> str:
        cause = f"which is outside {'MMFA_RATING_SCALE, ' if self._setting else ''}{scale}"
        if outside.n_unique() == 1:
            cause += f'; if it means "not rated", pass --unrated {outside[0]:g}'
        if outside[0] > scale.high and not self._setting:
            cause += f"; if the column counts plays or the like, pass --column value={outside.name}"
            if outside.name.isdigit():
                cause += f"; if it holds ids, name the columns, as in --column user=2 --column item={outside.name}"
        return cause if self._setting else f"{cause}; for another scale set MMFA_RATING_SCALE, such as -10..10"


def without_unrated(column: pl.Series, reading: Reading) -> pl.Series:
    """With null for the values of `--unrated`, however a number among them is spelled."""
    if not reading.options.unrated:
        return column
    given = pl.Series(reading.options.unrated, dtype=pl.String)
    cells, wanted = (text.str.to_lowercase() for text in (as_text(column), given))
    numbers, wanted_numbers = (text.str.replace(",", ".").cast(pl.Float64, strict=False) for text in (cells, wanted))
    unrated = cells.is_in(wanted.implode()) | numbers.is_in(wanted_numbers.implode())
    return column.set(unrated.fill_null(False), None)


def thumbs_as_numbers(column: pl.Series) -> pl.Series:
    """Only if the column has no digits, so that a stray `yes` among stars is still a bad row."""
    if column.dtype != pl.String or column.str.contains(r"\d").any():
        return column
    for number, words in _WORDS.items():
        column = column.str.replace(f"(?i)^(?:{words})$", number)
    return column


def _evident_scale(ratings: pl.Series) -> RatingScale | None:
    """The widest usual scale, or thumbs; None while the ratings could be on either."""
    if (ratings > THUMBS.high).any():
        return STAR_SCALES[-1]
    return THUMBS if (ratings < 0).any() else None

"""Filters on items' attributes: the syntax of `where`, and an inverted index that answers it.

    colour:red        equal, in any case; a list attribute matches by any entry
    colour:red|blue   any of these
    colour:!red|blue  none of these; an item without the attribute passes
    price:<=20        also >=, < and >, against a number or an ISO date
    price:1..5        from one to the other, both included; either may be left out
    price:<2|>10      comparisons and ranges can be alternatives, and be negated, as values can

A backslash makes the next of `\\ | : ! < >` plain text. `genres` (or `category`) and `year` stand for the items' genres
and release year, unless an attribute has that name.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmfa_core.arrays import Array, Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.recommender.data import postings
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.postings import GENRES, YEAR, Postings, Span, ValueCodes
from mmfa_core.spelling import nearest
from mmfa_core.storable import storable

_BUILT_IN = {"genres": GENRES, "year": YEAR}
_ALIASES = dict.fromkeys(("genre", "category", "categories"), "genres")  # a column of such a name is read as genres
_ITEMS_A_SEGMENT = 50_000  # bounds the Python objects that indexing holds at once
_BITMAPS_KEPT, _BITMAP_BYTES_KEPT = 512, 2**25  # the results of recent conditions
_VALUES_DESCRIBED = 50

_NAME_AND_REST = re.compile(r"((?:\\.|[^\\:])+):(.*)", re.DOTALL)
_COMPARISON = re.compile(r"\s*([<>]=?)(.*)", re.DOTALL)
_LIKE_A_NUMBER = re.compile(r"[\d<>]")
_VALUE = re.compile(r"(?:\\.?|[^\\|])+", re.DOTALL)
_ESCAPE = re.compile(r"\\([\\|:!<>])")


class Condition(NamedTuple):
    """Holds for an item that has a value of the attribute in any of the spans, or in none if it is negated."""

    name: str
    spans: tuple[Span, ...]
    is_negated: bool = False
    garbled: str | None = None  # a value such as `1-5`, which may be a label but can match no number

    @classmethod
    def parse(cls, text: str) -> Condition:
        """From one `where`, such as `price:<=20`."""
        if not (found := _NAME_AND_REST.fullmatch(text)):
            raise InputError(f"where: {text[:100]!r} must be name:value, as in colour:red or price:<=20")
        name, rest = _ESCAPE.sub(r"\1", found[1]), found[2]
        if (compared := _COMPARISON.fullmatch(rest)) and (spans := postings.spans_compared(*compared.groups())):
            return cls(name, spans)
        if not (alternatives := _VALUE.findall(rest.removeprefix("!"))):
            raise InputError(f"where: {text[:100]!r} has no value")
        # Each is a label as well, since a label may look like anything: an age group is called "<18".
        spans = postings.spans_equal(_ESCAPE.sub(r"\1", each) for each in alternatives)
        garbled = None
        for each in alternatives:
            spans += (interval := _interval(each))
            if not interval and compared and "=" in compared[1] and each is alternatives[0]:
                raise InputError(f"where: in {text[:100]!r}, {compared[1]} needs a number or an ISO date after it")
            if not interval and not postings.is_number(each) and _LIKE_A_NUMBER.search(each):
                garbled = each
        return cls(name, spans, rest.startswith("!"), garbled)

    @classmethod
    def has(cls, name: str) -> Condition:
        """Holds for an item with any value of the attribute."""
        return cls(name, postings.ANY_VALUE)

    @classmethod
    def of_fields(cls, genres: Sequence[str], first_year: int | None, last_year: int | None) -> list[Condition]:
        """What a list's options `genre`, `year_from` and `year_to` ask for."""
        conditions = [cls.any_genre(genres)] if genres else []
        is_dated = first_year is not None or last_year is not None
        return [*conditions, cls.released(first_year, last_year)] if is_dated else conditions

    @classmethod
    def any_genre(cls, genres: Iterable[str]) -> Condition:
        return cls(GENRES, postings.spans_equal(genres))

    @classmethod
    def released(cls, first_year: int | None, last_year: int | None) -> Condition:
        """Both are inclusive, and None is no bound."""
        low, high = -np.inf if first_year is None else first_year, np.inf if last_year is None else last_year
        return cls(YEAR, (Span(postings.NUMBER, low, high),))


def _interval(text: str) -> tuple[Span, ...]:
    """The values within a comparison or a range; none if the text is neither."""
    if compared := _COMPARISON.fullmatch(text):
        return postings.spans_compared(*compared.groups())
    first, dots, last = text.partition("..")
    return postings.spans_between(first.strip(), last.strip()) if dots and not last.startswith(".") else ()


@storable("attribute_index")
@dataclass(frozen=True)
class AttributeIndex:
    """Which item rows have which values. It never changes, so threads may share it.

    It is log-structured: a change adds a small segment that overrides the earlier ones, and segments of like size
    merge, so the cost of a change does not depend on the size of the catalogue.

    >>> index = AttributeIndex.of([ItemFacts(attributes={"price": 5}), ItemFacts(attributes={"price": 50})])
    >>> index.where(["price:<=20"]).tolist()
    [True, False]
    """

    length: int = 0
    segments: tuple[Postings, ...] = ()
    _bitmaps: dict[Condition, Array] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, facts: Sequence[ItemFacts]) -> AttributeIndex:
        """With a row for each of `facts`, in turn."""
        return cls().with_items(np.arange(len(facts)), facts).compacted()

    def with_items(self, rows: Integers, facts: Sequence[ItemFacts]) -> AttributeIndex:
        """With these distinct rows added or replaced."""
        segments = list(self.segments)
        for first in range(0, len(rows), _ITEMS_A_SEGMENT):
            share = slice(first, first + _ITEMS_A_SEGMENT)
            segments.append(Postings.of(rows[share], facts[share]))
            while len(segments) > 1 and 2 * len(segments[-1].covered) >= len(segments[-2].covered):
                segments[-2:] = [segments[-2].overridden_by(segments[-1])]
        return AttributeIndex(max(self.length, int(rows.max(initial=-1)) + 1), tuple(segments))

    def compacted(self) -> AttributeIndex:
        """The same in one segment."""
        segments = list(self.segments)
        while len(segments) > 1:
            segments[-2:] = [segments[-2].overridden_by(segments[-1])]
        return AttributeIndex(self.length, tuple(segments))

    def where(self, conditions: str | Iterable[str]) -> Mask:
        """(length,): the rows that meet all the conditions, each given as text."""
        texts = [conditions] if isinstance(conditions, str) else conditions
        return self.matching(map(Condition.parse, texts))

    def matching(self, conditions: Iterable[Condition], among: Array | None = None) -> Mask:
        """(length,): the rows that meet all the conditions. `among` limits them to a mask, from `np.packbits`."""
        bits = np.full((self.length + 7) // 8, 0xFF, np.uint8) if among is None else among.copy()
        for condition in conditions:
            bits &= self._bitmap(condition)
        return np.unpackbits(bits, count=self.length).view(bool)

    def has(self, name: str) -> bool:
        """Whether `where` takes this name."""
        return name in self._names()

    def check(self, condition: Condition, among: Mask) -> None:
        """Raise InputError if the condition cannot be used, or none of these rows has its attribute."""
        try:
            self.matching([condition])
        except InputError as error:
            raise InputError(str(error).removeprefix("where: ")) from None
        if not (self.matching([Condition.has(condition.name)]) & among).any():
            raise InputError(f"no item has an attribute {condition.name[:200]!r}")

    def value_codes(self, name: str) -> ValueCodes:
        """Which items share a value of the attribute. Text is compared as `where` compares it."""
        stored = self.resolve(name)
        alone = AttributeIndex(self.length, tuple(segment.only(stored) for segment in self.segments))
        return alone._whole.value_codes(stored, self.length)

    def describe(self, among: Mask) -> list[dict[str, Any]]:
        """For JSON: each attribute that these rows have, the most widely held first, with its values or its range."""
        described = []
        for name, stored in self._names().items():
            if summary := self._whole.describe(stored, among, _VALUES_DESCRIBED):
                described.append({"name": name} | summary)
        return sorted(described, key=lambda each: (-each["items"], each["name"]))

    def commonest_genres(self, among: Mask, count: int) -> list[str]:
        """Of these rows, the commonest first."""
        summary = self._whole.describe(GENRES, among, count) if self.segments else None
        return [each["value"] for each in summary["values"]] if summary else []

    @cached_property
    def _whole(self) -> Postings:
        return self.compacted().segments[0]

    def _bitmap(self, condition: Condition) -> Array:
        """`_meeting` as bits. The least recently used go first, so a price slider does not push out a category."""
        if (bits := self._bitmaps.pop(condition, None)) is None:
            bits = np.packbits(self._meeting(condition))
            room = min(_BITMAPS_KEPT, _BITMAP_BYTES_KEPT // (len(bits) + 1))
            for oldest in list(self._bitmaps)[: -room or None]:
                self._bitmaps.pop(oldest, None)
        self._bitmaps[condition] = bits
        return bits

    def _meeting(self, condition: Condition) -> Mask:
        name, mask = self.resolve(condition.name), np.zeros(self.length, bool)
        if condition.garbled and all(segment.has_only_numbers(name) for segment in self.segments):
            raise InputError(
                f"where: {condition.name[:200]!r} holds numbers, and {condition.garbled[:100]!r} is none;"
                " write 2.5, <=5, 1..5 (the lower first) or <2|>10"
            )
        for place, segment in enumerate(self.segments):
            if place:
                mask[segment.covered] = False
            for span in condition.spans:
                mask[segment.rows_within(name, span)] = True
        return ~mask if condition.is_negated else mask

    def resolve(self, name: str) -> str:
        """The name under which the attribute is indexed. Raises InputError, naming the nearest, if no item has it."""
        if name in (GENRES, YEAR) or any(name in segment.fields for segment in self.segments):
            return name
        names = self._names()
        if (meant := _ALIASES.get(name.lower(), name.lower())) in _BUILT_IN and meant in names:
            return names[meant]
        if any(name in segment.embeddings for segment in self.segments):
            raise InputError(f"where: {name!r} is an embedding, which cannot be filtered on")
        hint = f"the nearest is {nearest(name, names)!r}" if names else "the items have none"
        raise InputError(f"where: no item has an attribute {name[:200]!r}; {hint}")

    def _names(self) -> dict[str, str]:
        """Each name that `where` takes, with the name under which it is indexed."""
        stored = {name for segment in self.segments for name in segment.fields}
        built_in = {name: inner for name, inner in _BUILT_IN.items() if inner in stored}
        return built_in | {name: name for name in stored - {GENRES, YEAR}}

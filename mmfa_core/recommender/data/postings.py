"""One segment of the attribute index: for each attribute, the items' values as sorted numbers, each with its row.

Text is held as a hash, so a description costs 12 bytes as a price does, and every test is a search for a span.
"""

from __future__ import annotations

import datetime
import hashlib
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.ragged import starts_of
from mmfa_core.recommender.data.facts import ItemFacts, is_missing
from mmfa_core.storable import storable

GENRES, YEAR = "\0genres", "\0year"  # no attribute's name holds a NUL

# The kinds of value. Text that reads as a number is a LABEL and a NUMERAL: "007" is below 10, but does not equal 7.
LABEL, NUMBER, NUMERAL, DATE, BOOLEAN = "label", "number", "numeral", "date", "boolean"

_EXACT_BITS = 53  # of an integer in a float64
_LONGEST_NUMBER_LIST = 32  # a longer list of fractions is an embedding
_LONGEST_LABEL = 4_000  # characters that count; the rest of a description would only cost time
_LABELS_SPELLED, _LONGEST_SPELLED = 100, 200
_TRUTHS = {"true": 1.0, "yes": 1.0, "1": 1.0, "false": 0.0, "no": 0.0, "0": 0.0}
_NUMERAL = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?", re.ASCII)
_DAY = 86_400
_NO_ROWS = np.zeros(0, np.int32)


class Span(NamedTuple):
    """Values of one kind, from `low` to `high` inclusive."""

    kind: str
    low: float
    high: float


ANY_VALUE = tuple(Span(kind, -math.inf, math.inf) for kind in (LABEL, NUMBER, BOOLEAN))


class ValueCodes:
    """One attribute's values for each item, with the distinct values numbered."""

    def __init__(self, rows: Integers, codes: Integers, length: int) -> None:
        """From pairs of an item's row and one of its values' numbers, of a catalogue of `length` rows."""
        stride = int(codes.max(initial=0)) + 1
        pairs = np.unique(rows.astype(np.int64) * stride + codes)  # by row, and a repeated value once
        self._rows, self._codes = (column.astype(np.int32) for column in np.divmod(pairs, stride))
        self._starts = starts_of(np.bincount(self._rows, minlength=length))
        self._views = self._starts.data, self._codes.data  # far quicker to index than arrays are

    def of(self, row: int) -> Iterable[int]:
        starts, codes = self._views
        return codes[starts[row] : starts[row + 1]]

    def having(self, codes: Integers) -> Mask:
        """(items,): those with any of these values."""
        mask = np.zeros(len(self._starts) - 1, bool)
        mask[self._rows[np.isin(self._codes, codes)]] = True
        return mask


@storable("posting_list")
@dataclass(frozen=True)
class PostingList:
    keys: Floats  # (entries,) float64, ascending
    rows: Integers  # (entries,) int32

    @classmethod
    def sorted(cls, keys: Floats, rows: Integers) -> PostingList:
        order = np.argsort(keys, kind="stable")
        return cls(keys[order], rows[order])


@storable("postings")
@dataclass(frozen=True)
class Postings:
    covered: Integers  # the rows that this segment speaks for
    fields: dict[str, dict[str, PostingList]]  # by attribute, and by kind
    spellings: dict[str, dict[float, str]]  # by attribute, the text of its commonest labels, by key
    embeddings: list[str]  # the attributes that were left out

    @classmethod
    def of(cls, rows: Integers, facts: Sequence[ItemFacts]) -> Postings:
        found: defaultdict[str, list[tuple[Any, int]]] = defaultdict(list)
        embeddings = set()
        for row, item in zip(rows.tolist(), facts, strict=True):
            year = None if item.release_year is None else math.floor(item.release_year)
            for name, value in ((GENRES, list(item.genres)), (YEAR, year), *item.attributes.items()):
                if not isinstance(value, list | tuple):
                    if not is_missing(value):
                        found[name].append((value, row))
                elif len(value) > _LONGEST_NUMBER_LIST and any(isinstance(n, float) and n % 1 for n in value):
                    embeddings.add(name)
                elif value:
                    found[name].extend((entry, row) for entry in value if not is_missing(entry))
        fields = {name: _posting_lists(entries) for name, entries in found.items()}
        spellings = {name: _spellings(value for value, _ in entries) for name, entries in found.items()}
        return cls(rows.astype(np.int32), fields, spellings, sorted(embeddings))

    def rows_within(self, name: str, span: Span) -> Integers:
        if (found := self.fields.get(name, {}).get(span.kind)) is None:
            return _NO_ROWS
        return found.rows[found.keys.searchsorted(span.low) : found.keys.searchsorted(span.high, "right")]

    def has_only_numbers(self, name: str) -> bool:
        return not any(len(found.rows) for kind, found in self.fields.get(name, {}).items() if kind != NUMBER)

    def only(self, name: str) -> Postings:
        """Without the other attributes, which makes merging it quick."""
        return Postings(self.covered, {name: self.fields.get(name, {})}, {name: {}}, [])

    def value_codes(self, name: str, length: int) -> ValueCodes:
        """Every value is of exactly one of these three kinds; the others are second readings of a label."""
        rows: list[Integers] = [_NO_ROWS]
        codes: list[Integers] = [_NO_ROWS]
        numbered = 0
        for kind in (LABEL, NUMBER, BOOLEAN):
            if found := self.fields.get(name, {}).get(kind):
                distinct, own_codes = np.unique(found.keys, return_inverse=True)
                rows.append(found.rows)
                codes.append(numbered + own_codes)
                numbered += len(distinct)
        return ValueCodes(np.concatenate(rows), np.concatenate(codes), length)

    def overridden_by(self, later: Postings) -> Postings:
        """Both in one. Of a row that both cover, only what `later` says is kept."""
        is_kept = np.ones(max(self.covered.max(), later.covered.max()) + 1, bool)
        is_kept[later.covered] = False
        none, fields, spellings = PostingList(np.zeros(0), _NO_ROWS), {}, {}
        for name in self.fields | later.fields:
            old, new, lists = self.fields.get(name, {}), later.fields.get(name, {}), {}
            for kind in old | new:
                first, second = old.get(kind, none), new.get(kind, none)
                kept = is_kept[first.rows]
                lists[kind] = PostingList.sorted(
                    np.append(first.keys[kept], second.keys), np.append(first.rows[kept], second.rows)
                )
            spelled = later.spellings.get(name, {}) | self.spellings.get(name, {})
            commonest = _commonest(lists.get(LABEL, none).keys, spelled, _LABELS_SPELLED)
            fields[name], spellings[name] = lists, {key: spelled[key] for key in commonest}
        covered = np.append(self.covered[is_kept[self.covered]], later.covered)
        return Postings(covered, fields, spellings, sorted({*self.embeddings, *later.embeddings}))

    def describe(self, name: str, among: Mask, most: int) -> dict[str, Any] | None:
        """An attribute's prevailing kind among these rows, with its range or its `most` commonest values."""
        lists = self.fields.get(name, {})
        keys = {kind: each.keys[among[each.rows]] for kind, each in lists.items()}
        has_it = np.zeros(len(among), bool)
        for each in lists.values():
            has_it[each.rows] = True
        if not (items := int(np.count_nonzero(has_it & among))):
            return None
        kind = max((NUMBER, DATE, BOOLEAN, LABEL), key=lambda kind: len(keys.get(kind, ())))
        if kind in (NUMBER, DATE):
            low, high = (_day(key) if kind == DATE else key for key in keys[kind][[0, -1]].tolist())
            return {"kind": kind, "items": items, "min": low, "max": high}
        spelled = self.spellings[name] if kind == LABEL else {1.0: "true", 0.0: "false"}
        counts = _commonest(keys[kind], spelled, most)
        distinct = 1 + np.count_nonzero(np.diff(keys[kind]))
        if name != GENRES and (not counts or distinct > max(most, len(keys[kind]) // 2)):
            return {"kind": "text", "items": items}
        return {"kind": kind, "items": items, "values": [{"value": spelled[k], "items": n} for k, n in counts.items()]}


def spans_equal(texts: Iterable[str]) -> tuple[Span, ...]:
    """The stored values that any of these texts can stand for."""
    keys = []
    for text in texts:
        truth = _TRUTHS.get(text.strip().lower())
        keys += [(LABEL, _label_key(text[:_LONGEST_LABEL])), (NUMBER, _number(text)), (BOOLEAN, truth)]
    return tuple(Span(kind, key, key) for kind, key in keys if key is not None)


def spans_compared(operator: str, text: str) -> tuple[Span, ...]:
    """The stored values that are `<`, `<=`, `>` or `>=` a number or a date; none if the text is neither."""
    kinds: tuple[str, ...]
    if (first := _number(text)) is not None:
        kinds, last = (NUMBER, NUMERAL), first
    elif (first := _seconds(text)) is not None:
        is_whole_day = ":" not in text
        kinds, last = (DATE,), math.nextafter(first + _DAY, -math.inf) if is_whole_day else first
    else:
        return ()
    bounds = {
        "<": (-math.inf, math.nextafter(first, -math.inf)),
        "<=": (-math.inf, last),
        ">=": (first, math.inf),
        ">": (math.nextafter(last, math.inf), math.inf),
    }
    return tuple(Span(kind, *bounds[operator]) for kind in kinds)


def spans_between(first: str, last: str) -> tuple[Span, ...]:
    """From one number or date to another, both included. An empty text is no bound; none if they make no range."""
    lower, upper = spans_compared(">=", first), spans_compared("<=", last)
    if not first or not last:
        return lower or upper
    spans = [Span(low.kind, low.low, high.high) for low in lower for high in upper if low.kind == high.kind]
    return tuple(span for span in spans if span.low <= span.high)


def is_number(text: str) -> bool:
    return _number(text) is not None


def _posting_lists(entries: Iterable[tuple[Any, int]]) -> dict[str, PostingList]:
    by_kind = defaultdict(list)
    for value, row in entries:
        for kind, key in _keys(value):
            by_kind[kind].append((key, row))
    tables = {kind: np.array(pairs, np.float64) for kind, pairs in by_kind.items()}
    return {kind: PostingList.sorted(table[:, 0], table[:, 1].astype(np.int32)) for kind, table in tables.items()}


def _keys(value: Any) -> Iterable[tuple[str, float]]:
    if isinstance(value, str):
        return _text_keys(value[:_LONGEST_LABEL])
    if isinstance(value, bool | np.bool_):
        return [(BOOLEAN, float(value))]
    if isinstance(value, Real) and not (isinstance(value, Integral) and int(value).bit_length() > _EXACT_BITS):
        return [(NUMBER, float(value))]
    return _text_keys(str(value))  # a date, or a long id that a float would round


@lru_cache(maxsize=4096)
def _text_keys(text: str) -> tuple[tuple[str, float], ...]:
    keys = (LABEL, _label_key(text)), (NUMERAL, _number(text)), (DATE, _seconds(text))
    return tuple((kind, key) for kind, key in keys if key is not None)


def _label_key(text: str) -> float:
    folded = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    digest = hashlib.blake2b(folded.encode(errors="surrogatepass"), digest_size=8).digest()
    return float(int.from_bytes(digest, "little") >> (64 - _EXACT_BITS))


def _number(text: str) -> float | None:
    return float(text) if _NUMERAL.fullmatch(text.strip()) else None


def _seconds(text: str) -> float | None:
    """Since 1970, of an ISO date or time. One with no zone is in UTC."""
    if not _DATE.fullmatch(text.strip()):
        return None
    try:
        moment = datetime.datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _day(seconds: float) -> str:
    return str(np.datetime64(int(seconds // _DAY), "D"))


def _spellings(values: Iterable[Any]) -> dict[float, str]:
    counts = Counter(value for value in values if isinstance(value, str) and len(value) <= _LONGEST_SPELLED)
    return {_label_key(text): text for text, _ in reversed(counts.most_common(_LABELS_SPELLED))}


def _commonest(keys: Floats, spelled: dict[float, str], most: int) -> dict[float, int]:
    """How often each of the spelled keys is among the ascending `keys`: the commonest first, then by spelling."""
    wanted = sorted(spelled, key=spelled.__getitem__)
    counts = keys.searchsorted(wanted, "right") - keys.searchsorted(wanted)
    return {wanted[place]: int(counts[place]) for place in np.argsort(-counts, kind="stable")[:most] if counts[place]}

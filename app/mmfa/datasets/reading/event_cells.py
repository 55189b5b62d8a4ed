"""The cells of a log's rows, parsed by their roles."""

from __future__ import annotations

from collections.abc import Callable

import polars as pl

from mmfa.datasets.columns.cells import as_text, parse_numbers, without_missing
from mmfa.datasets.columns.ids import parse_ids
from mmfa.datasets.columns.timestamps import parse_release_dates, parse_timestamps
from mmfa.datasets.reading.ratings import RatingReader
from mmfa.domain import limits
from mmfa.errors import InvalidInputError
from mmfa.files.reading import Fault, Parsed, Reading, shown
from mmfa_core.reading.evidence import truths_of
from mmfa_core.reading.layout import Layout
from mmfa_core.reading.meaning import is_rating_type, meaning_of
from mmfa_core.times.durations import with_durations_as_seconds


def parse_cells(rows: pl.DataFrame, layout: Layout, reading: Reading, ratings: RatingReader) -> dict[str, Parsed]:
    """By role. `event_rating` has the values of the rows whose type is `rating`."""
    orders = layout.orders(rows)
    parsers: dict[str, Callable[[pl.Series], Parsed]] = {
        "user": lambda column: parse_ids(column, reading, may_lack=orders.is_not_null()),
        "item": lambda column: parse_ids(column, reading),
        "rating": ratings.parse,
        "timestamp": lambda column: parse_timestamps(column, reading),
        "event": _parse_types,
        "value": lambda column: _parse_amounts(with_durations_as_seconds(column), reading),
        "label": _parse_labels,
        "order": lambda column: _if_readable(lambda: parse_ids(orders, reading, may_lack=True), column, reading),
        "revenue": lambda column: _if_readable(lambda: _parse_amounts(column, reading), column, reading),
        "price": lambda column: _if_readable(lambda: _parse_amounts(column, reading), column, reading),
        "id": lambda column: parse_ids(column, reading, may_lack=True),
        "list": lambda column: parse_ids(column, reading, may_lack=True),
        # An item's title and date are a by-product, so an odd one is no reason to refuse the row.
        "title": _parse_titles,
        "release_date": lambda column: Parsed(parse_release_dates(column, reading).values),
    }
    parsed = {role: parsers[role](rows[name]) for role, name in layout.columns.items() if role in parsers}
    if {"event", "value"} <= parsed.keys():
        parsed["event_rating"] = ratings.parse(
            _values_of_ratings(parsed["event"].values, parsed["value"].values, layout)
        )
    return parsed


def _values_of_ratings(types: pl.Series, values: pl.Series, layout: Layout) -> pl.Series:
    rated = pl.repeat(False, len(types), eager=True)
    for name in filter(is_rating_type, types.unique()):
        signs = [sign for sign in (-1.0, 0.0, 1.0) if meaning_of(name, sign, layout.measure).rating is not None]
        rated |= ((types == name) & values.sign().is_in(signs)).fill_null(False)
    return values.set(~rated, None)


def _if_readable(parse: Callable[[], Parsed], column: pl.Series, reading: Reading) -> Parsed:
    """An event still happened if its order or its money cannot be read, so such a cell counts as empty."""
    try:
        values, faults = parse()
    except InvalidInputError as error:
        reading.assume(f"{column.name!r} is left out. {str(error).removeprefix(f'{reading.name}: ')}")
        return Parsed(pl.Series(column.name, dtype=pl.Float64).clear(len(column)))
    for fault in (fault for fault in faults if fault.rows.any()):
        example = shown(column.filter(fault.rows)[0])
        reading.assume(f"{column.name!r} holds {example}, {fault.cause}; such cells count as empty", about=column.name)
        values = values.set(fault.rows.fill_null(False), None)
    return Parsed(values)


def _parse_amounts(column: pl.Series, reading: Reading) -> Parsed:
    values, faults = parse_numbers(column, reading)
    too_large = Fault(values.abs() > limits.EVENT_VALUE, f"which is beyond {limits.EVENT_VALUE:g}")
    return Parsed(values, [*faults, too_large])


def _parse_labels(column: pl.Series) -> Parsed:
    truths = truths_of(column).alias(column.name)
    is_unread = without_missing(as_text(column)).is_not_null() & truths.is_null()
    return Parsed(truths, [Fault(is_unread, "which is neither true nor false")])


def _parse_types(column: pl.Series) -> Parsed:
    types = as_text(column)
    unfit = (types.str.len_chars() > limits.NAME_LENGTH) | types.str.contains(r"\p{Cc}")
    return Parsed(types, [Fault(unfit, f"which is unprintable or over {limits.NAME_LENGTH} characters")])


def _parse_titles(column: pl.Series) -> Parsed:
    titles = without_missing(as_text(column))
    unfit = (titles.str.len_chars() > limits.TEXT_LENGTH) | titles.str.contains("\0", literal=True)
    return Parsed(titles.set(unfit.fill_null(False), None))

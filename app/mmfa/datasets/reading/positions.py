"""The roles of a log's columns where it has no header, by what their cells hold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from mmfa.datasets.columns.cells import as_text, non_numbers
from mmfa.datasets.reading.ratings import thumbs_as_numbers
from mmfa.domain.scale import STAR_SCALES
from mmfa.files.reading import column_names
from mmfa_core.column_names import FEWEST_TO_JUDGE
from mmfa_core.reading import baskets, evidence
from mmfa_core.times.columns import SPREADSHEET_DAYS

_ROW_NUMBER = "row number"


def roles_by_cells(sample: pl.DataFrame, ids: Sequence[str], told: Mapping[str, str]) -> dict[str, str]:
    """The `ids`, a rating and a time, in that order, unless the cells show otherwise. `told` roles are settled."""
    columns = _Columns(sample, dict(told))
    # What cannot be an id may stand before the ids, or between them.
    columns.give("timestamp", columns.free(evidence.holds_dates))
    if _starts_with_types(columns.free(), len(ids)):
        columns.give("event", columns.free())
    if told.keys().isdisjoint(ids) and _starts_with_row_numbers(columns.free(), len(ids)):
        columns.give(_ROW_NUMBER, columns.free())
    if "user" in ids:
        columns.give("user", columns.free())
        columns.give("event", filter(evidence.holds_little_but_event_types, columns.free()[:-1][:1]))
    if "item" not in told and _has_orders_next(columns):
        columns.give("order", columns.free())
    columns.give("item", columns.free(_holds_marked_lists) or columns.free())
    _give_further_roles(columns)
    return {role: name for role, name in columns.roles.items() if role != _ROW_NUMBER}


@dataclass
class _Columns:
    sample: pl.DataFrame
    roles: dict[str, str]  # a column's name, which is its number; empty if the user said that there is none

    def free(self, fits: Callable[[pl.Series], bool] = lambda cells: True) -> list[pl.Series]:
        names = (name for name in column_names(self.sample) if name not in self.roles.values())
        return [self.sample[name] for name in names if fits(self.sample[name])]

    def give(self, role: str, candidates: Iterable[pl.Series]) -> None:
        """To the first of them, unless the role is settled."""
        for cells in candidates:
            self.roles.setdefault(role, cells.name)

    def numbers_after(self, role: str) -> list[pl.Series]:
        following = str(int(self.roles[role]) + 1) if self.roles.get(role) else None
        return self.free(lambda cells: cells.name == following and holds_numbers(cells))


def _give_further_roles(columns: _Columns) -> None:
    columns.give("timestamp", columns.free(evidence.holds_times))
    columns.give(
        "event", columns.free(lambda cells: not _holds_ratings_or_counts(cells) and evidence.holds_event_types(cells))
    )
    if columns.roles.get("event"):
        columns.give("value", columns.numbers_after("event"))
        columns.give("timestamp", columns.free(_holds_spreadsheet_moments))
        return
    if columns.roles.keys().isdisjoint(("order", "value")):
        # Only in the usual place, before any time, is a column that starts with nothing but zeros taken for ratings.
        time = int(columns.roles.get("timestamp") or columns.sample.width)
        numeric = columns.free(_holds_ratings_or_counts)
        columns.give("rating", (cells for cells in numeric if int(cells.name) < time or cells.ne_missing("0").any()))
    # After a rating even small numbers are times, as in some editions of MovieLens.
    columns.give("timestamp", columns.numbers_after("rating") + columns.numbers_after("value"))


def holds_numbers(column: pl.Series) -> bool:
    cells = as_text(column).drop_nulls()
    return 2 * len(non_numbers(cells)) < len(cells)


def _holds_ratings_or_counts(column: pl.Series) -> bool:
    return column.null_count() == len(column) or holds_numbers(thumbs_as_numbers(column))


def _is_on_a_rating_scale(column: pl.Series) -> bool:
    numbers = as_text(column).str.replace(",", ".").cast(pl.Float64, strict=False)
    return _holds_ratings_or_counts(column) and not (numbers.abs() > STAR_SCALES[-1].high).any()


def _holds_spreadsheet_moments(column: pl.Series) -> bool:
    days = as_text(column).cast(pl.Float64, strict=False)
    return bool(days.is_between(*SPREADSHEET_DAYS).all() and (days % 1 != 0).any())


def _holds_marked_lists(column: pl.Series) -> bool:
    separator = baskets.list_separator(column)
    return separator is not None and baskets.has_marks(column, separator)


def _starts_with_types(columns: Sequence[pl.Series], id_count: int) -> bool:
    """A user may be called `star` too. Then a rating or a time follows the ids, and not one more id."""
    if len(columns) <= id_count:
        return False
    first, last_id = columns[0], columns[id_count]
    has_one_more_id = not (
        _is_on_a_rating_scale(last_id) or evidence.holds_times(last_id) or evidence.holds_event_types(last_id)
    )
    are_few_labels = evidence.holds_event_types(first) and first.n_unique() <= FEWEST_TO_JUDGE
    return evidence.holds_little_but_event_types(first) or (are_few_labels and has_one_more_id)


def _starts_with_row_numbers(columns: Sequence[pl.Series], id_count: int) -> bool:
    """A few users may be numbered in turn too. Then a rating or a time follows the ids, and not one more id."""
    if len(columns) <= id_count or len(steps := evidence.steps(columns[0])) == 0 or not (steps == 1).all():
        return False
    last_id, *further = columns[id_count:]
    if evidence.holds_times(last_id) or (not holds_numbers(last_id) and evidence.holds_event_types(last_id)):
        return False
    if any(map(_is_on_a_rating_scale, further[:1])) and not _is_on_a_rating_scale(last_id):
        return True
    return not _holds_ratings_or_counts(last_id) or (len(steps) >= FEWEST_TO_JUDGE and bool(further))


def _has_orders_next(columns: _Columns) -> bool:
    """Whether the column after the users holds orders: several different items, all had at one time by one user."""
    sample, roles, rest = columns.sample, columns.roles, columns.free()
    if not roles.get("user") or len(rest) < 2:
        return False
    users, orders, items = sample[roles["user"]], *rest[:2]
    if evidence.holds_event_types(items) or evidence.holds_times(items):
        return False
    keys = as_text(users) + "\0" + as_text(orders)
    if 5 * keys.is_duplicated().sum() <= len(keys) or evidence.repeats(keys + "\0" + as_text(items)):
        return False
    times = [sample[roles["timestamp"]]] if roles.get("timestamp") else list(filter(evidence.holds_times, rest[2:]))
    if times:  # nobody gives one item two ratings at one time
        return evidence.determines(keys, times[0]) and not evidence.is_constant(times[0])
    return evidence.determines(orders, users) and not _is_on_a_rating_scale(items)

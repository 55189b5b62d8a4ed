"""What kind of feedback a table holds: ratings, plain interactions, typed events or a shop's order lines."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from mmfa.datasets.columns.cells import as_text, non_numbers
from mmfa.datasets.columns.roles import FEEDBACK_ROLES, PERSONAL_ROLES, Roles, positions
from mmfa.datasets.reading import wide
from mmfa.errors import InvalidInputError
from mmfa.files.options import ReadOptions
from mmfa.files.reading import Table, column_names
from mmfa.files.records import UNQUOTED_SEPARATOR
from mmfa_core.column_names import LINE_TITLE_NAMES, QUANTITY_NAMES, name_key
from mmfa_core.reading.evidence import holds_event_types, holds_times

_ORDER_NAMES = ("invoice", "order", "transaction", "receipt", "basket", "lineitem", "unitprice", "price", "salesprice")


@dataclass(frozen=True)
class Layout:
    columns: dict[str, str]  # by role
    is_order_lines: bool

    @property
    def is_event_log(self) -> bool:
        """Whether a row without a rating is an event. If not, it is a plain interaction."""
        return "event" in self.columns or "value" in self.columns

    @property
    def has_guests(self) -> bool:
        """Whether a row without a user is a guest's. If not, it is a bad row."""
        return self.is_order_lines or (self.is_event_log and "rating" not in self.columns)


def roles_for(options: ReadOptions) -> Roles:
    return FEEDBACK_ROLES if options.user is None else PERSONAL_ROLES


def find_layout(table: Table, sample: pl.DataFrame) -> Layout:
    """Also records in the table and its reading which columns are used, and says what was assumed."""
    reading, roles = table.reading, roles_for(table.reading.options)
    by_position = None if table.has_header else _roles_by_position(table, sample)
    try:
        columns = roles.assign(sample, reading, by_position)
    except InvalidInputError as error:
        wide.refuse_if_wide(table, sample)
        if reading.options.user is None and _may_be_personal(column_names(sample), reading.options):
            raise InvalidInputError(f"{error}. If it is one person's file, pass --user ID") from None
        raise
    if reading.options.user is not None and "user" in columns:
        raise reading.error(f"{columns['user']!r} names its users: leave out --user, or also pass --column user=")
    is_order_lines = not columns.keys() & {"rating", "event"} and any(
        name_key(name).startswith(_ORDER_NAMES) for name in column_names(sample) if name not in columns.values()
    )
    layout = Layout(columns, is_order_lines)
    if layout.has_guests and reading.options.user is None:
        layout = Layout(roles.also(title=LINE_TITLE_NAMES).assign(sample, reading, by_position), is_order_lines)
    table.indispensable = {name for role, name in layout.columns.items() if role in ("user", "item", "rating", "event")}
    reading.unused = [name for name in column_names(sample) if name not in {*layout.columns.values(), *table.unnamed}]
    _tell_assumptions(table, layout, sample)
    return layout


def _may_be_personal(names: list[str], options: ReadOptions) -> bool:
    return PERSONAL_ROLES.is_header(options, names) and not any(FEEDBACK_ROLES.is_name("user", name) for name in names)


def _roles_by_position(table: Table, sample: pl.DataFrame) -> dict[str, str]:
    """User, item, rating and time, unless the cells show that the further columns hold something else."""
    options = table.reading.options
    if options.header is None and not options.columns:
        wide.refuse_if_wide(table, sample)
    ids = ("user", "item") if options.user is None else ("item",)
    further = column_names(sample)[len(ids) :]
    times = [name for name in further if holds_times(sample[name])]
    numbers = [name for name in further if name not in times and _holds_numbers(sample[name])]
    types = [name for name in further if name not in times + numbers and holds_event_types(sample[name])]
    if types:
        found = {"event": types, "timestamp": times, "value": [n for n in numbers if int(n) == int(types[0]) + 1]}
    elif times[:1] == further[:1]:
        found = {"timestamp": times, "rating": numbers}
    else:
        return positions((*ids, "rating", "timestamp"))
    return positions(ids) | {role: names[0] for role, names in found.items() if names}


def _holds_numbers(column: pl.Series) -> bool:
    cells = as_text(column).drop_nulls()
    return 2 * len(non_numbers(cells)) < len(cells)


def _tell_assumptions(table: Table, layout: Layout, sample: pl.DataFrame) -> None:
    reading, columns = table.reading, layout.columns
    told = {role for role, _ in reading.options.columns}
    if not table.has_header and not told and reading.layout.get("separator") != UNQUOTED_SEPARATOR:
        in_order = ", ".join(sorted(columns, key=lambda role: int(columns[role])))
        reading.assume(
            f"no header, so the columns are read as {in_order}; --column user=2 names another, "
            "and --column value=3 one of counts"
        )
    if not told & {"rating", "value"} and not columns.keys() & {"rating", "event"}:
        if "value" in columns and name_key(columns["value"]) not in QUANTITY_NAMES:
            name = columns["value"]
            reading.assume(f"{name!r} is read as each event's value. If it is a rating, pass --column rating={name}")
        elif "value" not in columns and reading.unused:
            reading.assume(
                f"no rating column, so each row is a plain interaction. If one of {reading.unused[:10]} is the rating, "
                "pass --column rating=NAME; if it is a count, --column value=NAME"
            )
    if "timestamp" in columns.keys() - told and _holds_durations(sample[name := columns["timestamp"]]):
        reading.assume(
            f"{name!r} is read as times, but its numbers are small. If they are counts or durations, "
            f"pass --column value={name}"
        )


def _holds_durations(column: pl.Series) -> bool:
    vague = name_key(column.name) == "time" or column.name.isdigit()
    return vague and _holds_numbers(column) and not holds_times(column) and as_text(column).n_unique() > 1

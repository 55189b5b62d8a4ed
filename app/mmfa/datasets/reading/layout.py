"""Finding the layout of a file of feedback, and saying what was assumed and which flag says otherwise."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.roles import FEEDBACK_ROLES, PERSONAL_ROLES, Roles
from mmfa.datasets.reading import wide
from mmfa.datasets.reading.positions import holds_numbers, roles_by_cells
from mmfa.errors import InvalidInputError
from mmfa.files.options import ReadOptions
from mmfa.files.reading import Reading, Table, column_names
from mmfa.files.records import UNQUOTED_SEPARATOR
from mmfa_core.column_names import LINE_TITLE_NAMES, name_key
from mmfa_core.errors import InputError
from mmfa_core.reading.evidence import holds_times
from mmfa_core.reading.layout import Layout, is_nested_log
from mmfa_core.reading.matching import SAMPLE_ROWS
from mmfa_core.reading.nested import one_row_an_item, paths_in_lists

_EXPORTED_EVENTS = ["user", "item", "event", "value", "timestamp", "order", "revenue", "id", "list"]
_EXPORTED_EARLIER = (["user", "item", "rating", "timestamp"], _EXPORTED_EVENTS[:5])


def roles_for(options: ReadOptions) -> Roles:
    return FEEDBACK_ROLES if options.user is None else PERSONAL_ROLES


def batches_with_layouts(table: Table) -> Iterator[tuple[pl.DataFrame, Layout]]:
    """Each batch as flat rows. In JSON Lines a key may first appear on any line, and then the layout is found anew."""
    reading, is_nested = table.reading, is_nested_table(table)
    sample = flattened(table.sample, reading) if is_nested else table.sample
    layout, names = _settle(table, sample, {}), sample.columns
    for batch in table.batches:
        rows = flattened(batch, reading, names) if is_nested else batch
        if set(rows.columns) != set(names):
            # An anonymous id gives way to a user's, and every other role stays.
            settled = {role: name for role, name in layout.columns.items() if role not in ("user", "visitor")}
            layout, names = _settle(table, rows, settled), rows.columns
        yield rows, layout


def is_nested_table(table: Table) -> bool:
    options = table.reading.options
    told = {role: name for role, name in options.columns if name and role in FEEDBACK_ROLES.usual_names}
    return table.has_header and not options.wide and is_nested_log(table.sample, told)


def flattened(rows: pl.DataFrame, reading: Reading, earlier_columns: list[str] | None = None) -> pl.DataFrame:
    try:
        return one_row_an_item(rows, dict(reading.options.columns).get("item"), earlier_columns or ())
    except InputError as error:
        raise reading.error(str(error)) from None


def find_layout(sample: pl.DataFrame, reading: Reading, has_header: bool, settled: Mapping[str, str]) -> Layout:
    """Also records the roles in `reading`."""
    options, names = reading.options, column_names(sample)
    if not options.columns and (names == _EXPORTED_EVENTS or (options.verbatim and names in _EXPORTED_EARLIER)):
        reading.columns = {name: name for name in names}
        return Layout(reading.columns, is_verbatim=True)
    roles = roles_for(options)
    if not has_header:
        declined = {role: "" for role, name in options.columns if not name}
        settled = roles_by_cells(sample, roles.required, declined | roles.told(names, options))
    layout = Layout.of(sample, roles.assign(sample, reading, settled))
    if layout.has_guests and options.user is None:
        return Layout.of(sample, roles.also(title=(*LINE_TITLE_NAMES, "name")).assign(sample, reading, layout.columns))
    return layout


def _settle(table: Table, sample: pl.DataFrame, settled: Mapping[str, str]) -> Layout:
    """The layout, or a refusal with advice. It tells the table which columns are used."""
    reading, options = table.reading, table.reading.options
    if not table.has_header and options.header is None and not options.columns:
        wide.refuse_if_wide(table, sample)
    try:
        layout = find_layout(sample, reading, table.has_header, settled)
    except InvalidInputError as error:
        wide.refuse_if_wide(table, sample)
        if options.user is None and _may_be_personal(column_names(sample), options):
            raise InvalidInputError(f"{error}. If it is one person's file, pass --user ID") from None
        if listed := paths_in_lists(table.sample.head(SAMPLE_ROWS)):
            raise InvalidInputError(f"{error}. A path into a list gives a row for each entry: {listed[:20]}") from None
        raise
    columns = layout.columns
    if options.user is not None and "user" in columns:
        raise reading.error(f"{columns['user']!r} names its users: leave out --user, or also pass --column user=")
    needed = {name for role, name in columns.items() if role in ("user", "item", "rating", "event", "label")}
    table.indispensable = needed.intersection(table.sample.columns)
    reading.unused = [name for name in column_names(sample) if name not in {*columns.values(), *table.unnamed}]
    _tell_assumptions(table, layout, sample)
    return layout


def _may_be_personal(names: list[str], options: ReadOptions) -> bool:
    return PERSONAL_ROLES.is_header(options, names) and not any(FEEDBACK_ROLES.is_name("user", name) for name in names)


def _tell_assumptions(table: Table, layout: Layout, sample: pl.DataFrame) -> None:
    reading, columns = table.reading, layout.columns
    told = {role for role, _ in reading.options.columns}
    if not table.has_header and not told and reading.layout.get("separator") != UNQUOTED_SEPARATOR:
        in_order = ", ".join(sorted(columns, key=lambda role: int(columns[role])))
        reading.assume(
            f"no header, so the columns are read as {in_order}; --column user=2 names another, "
            "and --column value=3 one of counts"
        )
    if not told & {"rating", "value"} and not columns.keys() & {"rating", "event", "label"}:
        if "value" in columns and layout.measure != "quantity":
            name = columns["value"]
            reading.assume(f"{name!r} is read as each event's value. If it is a rating, pass --column rating={name}")
        elif not layout.is_event_log and reading.unused:
            reading.assume(
                f"no rating column, so each row is a plain interaction. If one of {reading.unused[:10]} is the rating, "
                "pass --column rating=NAME; if it is a count, --column value=NAME"
            )
    if layout.separator is not None:
        reading.assume(f"each cell of {columns['item']!r} is read as a list of items, divided by {layout.separator!r}")
    if "timestamp" in columns.keys() - told and _holds_durations(sample[name := columns["timestamp"]]):
        reading.assume(
            f"{name!r} is read as times, but its numbers are small. If they are counts or durations, "
            f"pass --column value={name}"
        )


def _holds_durations(column: pl.Series) -> bool:
    vague = name_key(column.name) == "time" or column.name.isdigit()
    return vague and holds_numbers(column) and not holds_times(column) and as_text(column).n_unique() > 1

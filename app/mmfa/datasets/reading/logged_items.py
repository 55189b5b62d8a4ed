"""A log of events given as the items too. Attributes are served to anyone, so nothing of a visitor may become one."""

from __future__ import annotations

import re
from dataclasses import replace

import polars as pl

from mmfa.datasets.columns.cells import as_text
from mmfa.datasets.columns.roles import ITEM_ROLES, find_column
from mmfa.datasets.reading.layout import find_layout, flattened, is_nested_table
from mmfa.errors import InvalidInputError
from mmfa.files.reading import LINE, Reading, Table, column_names
from mmfa_core.column_names import LINE_TITLE_NAMES, VAGUE_ORDER_NAMES, name_key
from mmfa_core.reading import evidence
from mmfa_core.reading.layout import Layout

_OF_THE_PRODUCT = re.compile(r"(price|brand|vendor|category|categories|genres?|colou?r|size)(id|code|name|\d)?$")
_OF_A_PERSON_OR_ORDER = re.compile(
    "user|customer|client|visit|buyer|member|account|anonymous|session|cookie|e?mail|phone(number)?$|address|^ip|traits"
    "|context|device|browser|screen|geo|billing|shipping|order|invoice|cart|basket|total|payment|coupon"
)
_MOST_CORRECTED = 0.05  # the share of a catalogue's items that come again, as corrections
_FEWEST_SHARED_ITEMS = 3
_LEAST_AGREEMENT = 0.9


def items_of_log(table: Table, rows: pl.DataFrame, is_the_feedback: bool) -> tuple[pl.DataFrame, dict[str, str]] | None:
    """(one row an item, its columns by role); or None if the table is no log.

    `is_the_feedback` says that the import reads the same file as its events.
    """
    reading = table.reading
    if reading.options.user is not None or not (table.has_header or is_the_feedback):
        return None
    trial = Reading(reading.name, replace(reading.options, warn=lambda note: None))
    try:
        if is_nested_table(table) and (is_the_feedback or _could_be_nested_log(rows, trial)):
            rows = flattened(rows, trial)
        layout = find_layout(rows, trial, table.has_header, {})
    except InvalidInputError:
        if is_the_feedback:
            raise
        return None
    if not is_the_feedback and not _is_log(rows, layout):
        reading.assume(
            f"{layout.columns['user']!r} becomes an attribute of the items, which anyone who gets a list may see. "
            "If it names visitors, and not sellers or authors, take it out of the file"
        )
        return None
    return _commonest_of_each_item(layout.about_items(rows), layout, reading)


def _could_be_nested_log(rows: pl.DataFrame, trial: Reading) -> bool:
    """A catalogue has nested records too, and is spared the work of flattening them all."""
    sample = flattened(rows.head(1_000), trial)
    columns = find_layout(sample, trial, True, {}).columns
    return not columns.keys().isdisjoint(("event", "order")) or columns["item"] not in rows


def _is_log(rows: pl.DataFrame, layout: Layout) -> bool:
    """A catalogue may name each item's seller or author too, but it has each item once, and nothing happens in it."""
    columns = layout.columns
    if name_key(columns["item"]) in LINE_TITLE_NAMES and find_column("id", rows.columns):
        return rows[columns["item"]].n_unique() < rows.height // 2  # a few items may share a title
    has_orders = "order" in columns and name_key(columns["order"]) not in VAGUE_ORDER_NAMES
    has_events = "event" in columns and evidence.holds_event_types(rows[columns["event"]])
    if has_orders or has_events or "visitor" in columns or layout.separator is not None:
        return True
    acts = pl.DataFrame(
        {role: as_text(rows[columns[role]]) for role in ("item", "user", "timestamp") if role in columns}
    )
    return acts.n_unique() > (1 + _MOST_CORRECTED) * acts["item"].n_unique()


def _commonest_of_each_item(
    rows: pl.DataFrame, layout: Layout, reading: Reading
) -> tuple[pl.DataFrame, dict[str, str]]:
    item, names = layout.columns["item"], column_names(rows)
    told = [find_column(name, names) for role, name in reading.options.columns if role in ITEM_ROLES.usual_names]
    of_events = {name for role, name in layout.columns.items() if role not in ("title", "price")}
    kept = [name for name in names if name not in of_events and (name in told or _describes_items(rows, name, layout))]
    # Polars takes a name between ^ and $ for a pattern, so the columns are picked by their places.
    rows = pl.DataFrame([rows[name] for name in (item, *kept, LINE)]).filter(pl.first().is_not_null())
    commonest = (pl.nth(place + 1).drop_nulls().mode().sort().first() for place in range(len(kept)))
    rows = rows.group_by(pl.first(), maintain_order=True).agg(*commonest, pl.col(LINE).first())

    short = _short_names(kept, taken={item, *filter(None, told)})
    rows, title = rows.rename(short), layout.columns.get("title")
    likely = {"item": item} | ({"title": short[title]} if title in short else {})
    reading.unused = [name for name in names if name != item and name not in kept]
    reading.assume("it is a log, so each item gets the commonest of its rows' own details, and nothing of a visitor")
    return rows, ITEM_ROLES.also(title=LINE_TITLE_NAMES).assign(rows, reading, likely)


def _describes_items(rows: pl.DataFrame, name: str, layout: Layout) -> bool:
    """By its name, or since different users' rows agree on it, which they cannot on an id, a session or an address."""
    key = name_key(name)
    if name in (layout.columns.get("title"), layout.columns.get("price")):
        return True
    if _OF_A_PERSON_OR_ORDER.search(key):
        return False
    if _OF_THE_PRODUCT.search(key) or key in LINE_TITLE_NAMES:
        return True
    cells = {role: as_text(rows[layout.columns[role]]) for role in ("user", "item")} | {"cell": as_text(rows[name])}
    by_item = pl.DataFrame(cells).drop_nulls().group_by("item")
    shared = by_item.agg(pl.col("user", "cell").n_unique(), example=pl.first("cell")).filter(pl.col("user") > 1)
    agreed = shared.filter(cell=1)
    is_enough = agreed.height >= max(_FEWEST_SHARED_ITEMS, _LEAST_AGREEMENT * shared.height)
    return is_enough and not evidence.is_constant(agreed["example"])


def _short_names(paths: list[str], taken: set[str]) -> dict[str, str]:
    """`properties.price` becomes `price`, unless that would give two columns one name."""
    ends = [path if " " in path or path in taken else path.rpartition(".")[2] for path in paths]
    return {
        path: end if end and ends.count(end) == 1 and end not in taken else path
        for path, end in zip(paths, ends, strict=True)
    }

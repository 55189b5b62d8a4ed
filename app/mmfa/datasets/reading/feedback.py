"""A table as feedback: ratings, plain interactions and events."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import polars as pl

from mmfa.datasets.columns.ids import parse_ids
from mmfa.datasets.reading.event_cells import parse_cells
from mmfa.datasets.reading.guests import GuestOrders
from mmfa.datasets.reading.layout import batches_with_layouts
from mmfa.datasets.reading.ratings import RatingReader
from mmfa.errors import InvalidInputError
from mmfa.files.reading import Reading, Table, shown
from mmfa_core.column_names import ITEM_COLUMNS, name_key
from mmfa_core.reading.event_types import event_kind, unknown_types_note
from mmfa_core.reading.layout import Layout
from mmfa_core.reading.meaning import RETURN, is_rating_type, meaning_of

# A row is an event, or else a rating or plain interaction. The title and date are its item's, if the file has them.
FEEDBACK = pl.Schema(
    {
        "user": pl.String(),  # null in a guest's order
        "item": pl.String(),
        "rating": pl.Float64(),
        "timestamp": pl.Datetime("us"),
        "event": pl.String(),
        "value": pl.Float64(),
        "order": pl.String(),
        "revenue": pl.Float64(),
        "id": pl.String(),
        "list": pl.String(),
        "is_event": pl.Boolean(),
        "title": pl.String(),
        "release_date": pl.String(),
    }
)
_WITH_PRICE = pl.Schema({**FEEDBACK, "price": pl.Float64()})
_MANY_ROWS = 100
_MONEY_DECIMALS = 6  # more than any price has, and fewer than a product of floats adds


def feedback_batches(table: Table, ratings: RatingReader) -> Iterator[pl.DataFrame]:
    """The good rows, with the columns of `FEEDBACK`. Each user's are in the file's order."""
    reading, guests = table.reading, GuestOrders()
    left_out, types = Counter[str](), set[str | None]()
    if reading.options.user is not None:
        _check_user(reading.options.user, reading)
    for batch, layout in batches_with_layouts(table):
        sifted = layout.sift(batch)
        rows = reading.good_rows(sifted.rows, parse_cells(sifted.rows, layout, reading, ratings))
        if reading.options.user is not None:
            rows = _of_one_person(rows, layout, reading.options.user)
        rows = _as_feedback(rows)
        taken = _with_meanings(rows, layout, reading) if layout.is_event_log else rows.with_columns(is_event=False)
        _check_items_repeat(taken, reading)
        left_out.update(without_item=sifted.without_item, not_taken=sifted.not_taken + rows.height - taken.height)
        rows = _with_rated_rows_as_events(taken).drop("price")
        kept = rows.filter(pl.col("user").is_not_null() | (pl.col("is_event") & pl.col("order").is_not_null()))
        reading.guests += sifted.guests_left_out + rows.height - kept.height
        types.update(kept.filter("is_event")["event"].unique())
        yield kept if layout.is_verbatim else guests.without_lone_lines(kept)
    reading.guests += guests.lone_lines
    ratings.note_stand_ins()
    _tell_what_was_left_out(reading, left_out)
    if not reading.options.verbatim and (note := unknown_types_note(types)):
        reading.assume(f"{note}. A weight from mmfa events --set TYPE=WEIGHT goes before that")


def split_feedback(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """(one rating or plain interaction for each pair, the events).

    Of a pair's rows, a rating beats a plain interaction; then the later time wins, then the later row. The other
    ratings are dropped, and the other interactions become events, so that no repeat is lost.
    """
    user, item, rated = pl.col("user"), pl.col("item"), pl.col("rating").is_not_null()
    pairs = rows.filter(~pl.col("is_event")).with_columns(pl.col("timestamp").dt.truncate("1s"))
    pairs = pairs.sort(user, item, rated, "timestamp", maintain_order=True)
    wins = pairs.select(user.ne_missing(user.shift(-1)) | item.ne_missing(item.shift(-1))).to_series()
    events = pl.concat([rows.filter("is_event"), pairs.filter(~wins, ~rated)]).drop("rating", "is_event")
    latest = pairs.filter(wins).drop("event", "value", "is_event")
    return latest.with_columns(pl.col("timestamp").dt.epoch("s")), events


def _check_user(user: str, reading: Reading) -> None:
    for fault in parse_ids(pl.Series("--user", [user]), reading).faults:
        if fault.rows.any():
            raise InvalidInputError(f"--user is {shown(user)}, {fault.cause}")


def _of_one_person(rows: pl.DataFrame, layout: Layout, user: str) -> pl.DataFrame:
    """Where a title is all that names an item, its year joins it, so that two films of one name stay apart."""
    rows = rows.with_columns(user=pl.lit(user))
    if "title" in rows or name_key(layout.columns["item"]) not in " ".join(ITEM_COLUMNS["title"]).split():
        return rows
    year = pl.col("release_date").str.head(4) if "release_date" in rows else pl.lit(None)
    return rows.with_columns(title="item", item=pl.format("{} ({})", "item", year).fill_null(pl.col("item")))


def _check_items_repeat(rows: pl.DataFrame, reading: Reading) -> None:
    """In a log of many users, some have the same items. If none do, the column may number the lines."""
    items = rows["item"]
    is_judged = (
        reading.options.user is None and "item" not in dict(reading.options.columns) and len(items) >= _MANY_ROWS
    )
    if (
        is_judged
        and not reading.options.verbatim
        and items.head(_MANY_ROWS).is_unique().all()
        and items.is_unique().all()
    ):
        reading.assume(
            f"{reading.columns['item']!r} differs on every line, so nothing can be learned from it. "
            "If it numbers the lines, name the products' column with --column item=NAME"
        )


def _as_feedback(rows: pl.DataFrame) -> pl.DataFrame:
    if "event_rating" in rows:
        rows = rows.with_columns(rating=pl.coalesce(pl.col("^rating$"), "event_rating"))
    return rows.match_to_schema(_WITH_PRICE, missing_columns="insert", extra_columns="ignore")


def _with_meanings(rows: pl.DataFrame, layout: Layout, reading: Reading) -> pl.DataFrame:
    """With the types and values that the rows stand for, and without the rows that say "shown, but not taken"."""
    is_event = pl.col("rating").is_null()
    rows = rows.with_columns(pl.col("event").fill_null(pl.lit(layout.usual_type, pl.String)), is_event=is_event)
    # Only a value of 0 or less changes what an event means, so `meaning_of` is asked once for each such type and sign.
    for name, sign in (
        rows.filter(is_event, pl.col("value") <= 0).select("event", pl.col("value").sign()).unique().rows()
    ):
        meant = meaning_of(name, sign, layout.measure)
        is_case = (
            is_event & pl.col("event").eq_missing(pl.lit(name, pl.String)) & pl.col("value").sign().eq_missing(sign)
        )
        if not meant.is_taken:
            rows = rows.filter(~is_case)
            continue
        value = None if meant.value is None else pl.col("value").abs() * meant.value
        rows = rows.with_columns(
            event=pl.when(is_case).then(pl.lit(meant.type, pl.String)).otherwise("event"),
            value=pl.when(is_case).then(value).otherwise("value"),
        )
        if meant.type == RETURN != name:
            reading.assume(f"rows in which {layout.columns['value']!r} is negative are read as returns")
    return rows if layout.is_verbatim or not layout.columns.keys() & {"price", "revenue"} else _with_revenue(rows)


def _with_revenue(rows: pl.DataFrame) -> pl.DataFrame:
    """A purchase brings its revenue, or else its price times its quantity, and a return takes that back."""
    kinds = {name: event_kind(name) for name in rows["event"].drop_nulls().unique()}
    purchases, returns = ([name for name in kinds if kinds[name] == kind] for kind in ("purchase", "return"))
    money = pl.coalesce("revenue", (pl.col("price") * pl.col("value").fill_null(1)).round(_MONEY_DECIMALS))
    revenue = (
        pl.when(pl.col("event").is_in(purchases)).then(money).when(pl.col("event").is_in(returns)).then(-money.abs())
    )
    return rows.with_columns(revenue=revenue.otherwise("revenue"))


def _with_rated_rows_as_events(rows: pl.DataFrame) -> pl.DataFrame:
    """A rated row that has a type of its own, such as a purchase, is both a rating and that event."""
    rated = rows.filter(pl.col("rating").is_not_null(), pl.col("event").is_not_null())
    own_types = [name for name in rated["event"].unique() if not is_rating_type(name)]
    also_events = rated.filter(pl.col("event").is_in(own_types))
    return pl.concat([rows, also_events.with_columns(rating=pl.lit(None, pl.Float64), is_event=True)])


def _tell_what_was_left_out(reading: Reading, left_out: Counter[str]) -> None:
    columns = reading.columns
    if reading.guests:
        alone = "" if "order" not in columns else " (guests' orders of two or more lines are kept)"
        reading.assume(f"left out the rows of guests, who have no {columns['user']!r}: {reading.guests:,}{alone}")
    if count := left_out["without_item"]:
        reading.assume(f"left out the rows that are about no item, since they have no {columns['item']!r}: {count:,}")
    if count := left_out["not_taken"]:
        name = columns.get("label") or columns["value"]
        reading.assume(f"left out the rows in which {name!r} is 0 or false, as items that were not taken: {count:,}")

"""A table as feedback: ratings, plain interactions and events."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import polars as pl

from mmfa.datasets.columns.cells import MISSING, as_text, parse_numbers, without_missing
from mmfa.datasets.columns.ids import parse_ids
from mmfa.datasets.columns.timestamps import parse_release_dates, parse_timestamps
from mmfa.datasets.reading.layout import Layout, find_layout
from mmfa.datasets.reading.ratings import RatingReader
from mmfa.domain import limits
from mmfa.errors import InvalidInputError
from mmfa.files.reading import LINE, Fault, Parsed, Reading, Table, shown
from mmfa_core.column_names import ITEM_COLUMNS, QUANTITY_NAMES, name_key

# A row is an event, or else a rating or plain interaction. The title and date are its item's, if the file has them.
FEEDBACK = pl.Schema(
    {
        "user": pl.String(),
        "item": pl.String(),
        "rating": pl.Float64(),
        "timestamp": pl.Datetime("us"),
        "event": pl.String(),
        "value": pl.Float64(),
        "is_event": pl.Boolean(),
        "title": pl.String(),
        "release_date": pl.String(),
    }
)
_RATING_TYPE = r"(?i)^(?:ratings?|rated?|stars)$"
_RETURN_TYPE = r"(?i)return|refund|cancel|remov"
_GUESTS = [*MISSING, "nan", "<na>", "guest", "anonymous", "unknown"]


def feedback_batches(table: Table, ratings: RatingReader) -> Iterator[pl.DataFrame]:
    """The good rows, in the file's order, with the columns of `FEEDBACK`."""
    reading, names = table.reading, table.sample.columns
    layout = find_layout(table, table.sample)
    if reading.options.user is not None:
        _check_user(reading.options.user, reading)
    for batch in table.batches:
        if batch.columns != names:  # in JSON Lines, a key may first appear on any line
            layout, names = find_layout(table, batch), batch.columns
        rows = _without_guests(batch, layout, reading)
        good = reading.good_rows(rows, _parse(rows, layout, reading, ratings)).drop(LINE)
        if reading.options.user is not None:
            good = _of_one_person(good, layout, reading.options.user)
        if "event_rating" in good:
            good = good.with_columns(rating=pl.coalesce(pl.col("^rating$"), "event_rating")).drop("event_rating")
        good = good.match_to_schema(FEEDBACK, missing_columns="insert")
        yield _sort_out_events(good, layout, reading) if layout.is_event_log else good.with_columns(is_event=False)
    ratings.note_stand_ins()
    if reading.guests:
        reading.assume(f"left out the rows of guests, who have no {layout.columns['user']!r}: {reading.guests:,}")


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


def _without_guests(rows: pl.DataFrame, layout: Layout, reading: Reading) -> pl.DataFrame:
    if not layout.has_guests or "user" not in layout.columns:
        return rows
    users = as_text(rows[layout.columns["user"]])
    guests = users.is_null() | (users.str.to_lowercase().is_in(_GUESTS) if layout.is_order_lines else False)
    guests &= rows[layout.columns["item"]].is_not_null() | layout.is_order_lines
    reading.guests += int(guests.sum())
    return rows.filter(~guests)


def _parse(rows: pl.DataFrame, layout: Layout, reading: Reading, ratings: RatingReader) -> dict[str, Parsed]:
    parsers: dict[str, Callable[[pl.Series], Parsed]] = {
        "user": lambda column: parse_ids(column, reading),
        "item": lambda column: parse_ids(column, reading),
        "rating": ratings.parse,
        "timestamp": lambda column: parse_timestamps(column, reading),
        "event": _parse_types,
        "value": lambda column: _parse_values(column, reading),
        # An item's title and date are a by-product, so an odd one is no reason to refuse the row.
        "title": _parse_titles,
        "release_date": lambda column: Parsed(parse_release_dates(column, reading).values),
    }
    parsed = {role: parsers[role](rows[name]) for role, name in layout.columns.items()}
    if {"event", "value"} <= parsed.keys() and not reading.options.verbatim:
        is_rating = parsed["event"].values.str.contains(_RATING_TYPE).fill_null(False)
        parsed["event_rating"] = ratings.parse(parsed["value"].values.set(~is_rating, None))
    return parsed


def _parse_values(column: pl.Series, reading: Reading) -> Parsed:
    values, faults = parse_numbers(column, reading)
    return Parsed(
        values, [*faults, Fault(values.abs() > limits.EVENT_VALUE, f"which is beyond {limits.EVENT_VALUE:g}")]
    )


def _parse_types(column: pl.Series) -> Parsed:
    types = as_text(column)
    unfit = (types.str.len_chars() > limits.NAME_LENGTH) | types.str.contains(r"\p{Cc}")
    return Parsed(types, [Fault(unfit, f"which is unprintable or over {limits.NAME_LENGTH} characters")])


def _parse_titles(column: pl.Series) -> Parsed:
    titles = without_missing(as_text(column))
    unfit = (titles.str.len_chars() > limits.TEXT_LENGTH) | titles.str.contains("\0", literal=True)
    return Parsed(titles.set(unfit.fill_null(False), None))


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


def _sort_out_events(rows: pl.DataFrame, layout: Layout, reading: Reading) -> pl.DataFrame:
    """Mark the events, and name purchases and returns. A rated row that has a type of its own is an event as well."""
    event, value, rated = pl.col("event"), pl.col("value"), pl.col("rating").is_not_null()
    if layout.is_order_lines and name_key(layout.columns["value"]) in (*QUANTITY_NAMES, "amount", "count"):
        rows = rows.with_columns(event=pl.lit("purchase"))
    if name_key(layout.columns.get("event", "")) == "feedbacktype":  # Gorse writes 0 where there is no value
        rows = rows.with_columns(value.replace(0, None))
    if name_key(layout.columns.get("value", "value")) not in ("value", "eventvalue") and (rows["value"] < 0).any():
        reading.assume(f"rows in which {layout.columns['value']!r} is negative are read as returns")
        is_return = (value < 0) & ~event.str.contains(_RETURN_TYPE).fill_null(False)
        rows = rows.with_columns(event=pl.when(is_return).then(pl.lit("return")).otherwise(event), value=value.abs())
    rows = rows.with_columns(is_event=~rated)
    also_events = rows.filter(rated, ~event.str.contains(_RATING_TYPE))
    return pl.concat([rows, also_events.with_columns(rating=pl.lit(None, pl.Float64), is_event=True)])

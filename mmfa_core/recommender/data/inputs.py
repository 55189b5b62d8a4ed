"""From the caller's frames, or a sparse matrix, to events and facts by row number."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import scipy.sparse as sp

from mmfa_core.arrays import Array, Floats, Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.frames import as_polars, as_series, is_frame
from mmfa_core.kernels.compiled import kernel, parallel_map
from mmfa_core.recommender.data.events import Events, filled_columns
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.ids import UNKNOWN, Ids
from mmfa_core.recommender.data.input_facts import Attributes, Described, read_items, read_users
from mmfa_core.recommender.data.log_frames import AS_STORED, SavedLayout, commonest_titles, read_log, read_own_log
from mmfa_core.recommender.settings import Settings

GUEST = -1  # the user row of an event that has an order but no user

_DEFAULTS = Settings()
_NO_FACTS = ItemFacts(attributes={})  # the default attributes would stop joblib from pickling a recommender


class Inputs(NamedTuple):
    """Ids are sorted, so that the order of the caller's rows cannot matter."""

    users: Ids
    items: Ids
    events: Events
    facts: list[ItemFacts]
    guests: Events | None = None  # the orders that have no user, each in the place of one user
    layout: SavedLayout | None = None  # how the frame was read, for `read_more`


class MoreEvents(NamedTuple):
    """Events in the order of a frame's rows, without those of weight 0. Arrays are (events,), as in `Events`."""

    users: Ids  # the earlier ones, and then the new
    items: Ids
    user_rows: Integers  # or `GUEST`
    item_rows: Integers
    ratings: Floats
    times: Floats
    weights: Floats
    values: Floats
    orders: Integers
    types: Integers
    titles: dict[int, str]  # by item row, where the frame has them


def read_inputs(events: Any, items: Any = None, users: Any = None, settings: Settings = _DEFAULTS) -> Inputs:
    """From the arguments of `Recommender.fit`."""
    facts = Described.of({}) if items is None else read_items(items, settings.attributes)
    attributes = Described.of({}) if users is None else read_users(users)
    if sp.issparse(events):
        facts = _with_numbers(facts, events.shape[-1], "item", "column")
        events, attributes = _entries(events), _with_numbers(attributes, events.shape[0], "user", "row")
    return numbered_inputs(as_polars(events, "events"), facts, attributes, settings, layout=None)


def numbered_inputs(
    events: pl.DataFrame,
    items: Described[ItemFacts],
    users: Described[Attributes],
    settings: Settings = _DEFAULTS,
    layout: SavedLayout | None = AS_STORED,
) -> Inputs:
    """The items and users are those of the events, and those that are only described."""
    log = read_log(events, settings, layout)
    assert log.users is not None
    is_guest = log.users.is_null().to_numpy() if log.users.has_nulls() else None
    (user_ids, user_rows), (item_ids, item_rows) = parallel_map(
        lambda arguments: Ids.numbering(*arguments),
        [(log.users.drop_nulls(), "events: user", users.ids), (log.items, "events: item", items.ids)],
    )
    facts = [items.by_id.get(item, _NO_FACTS) for item in item_ids.as_list]
    for row, title in ({} if log.titles is None else commonest_titles(item_rows, log.titles)).items():
        facts[row] = facts[row]._replace(title=facts[row].title or title)

    columns, guests = log.columns, None
    if is_guest is not None:
        guests = _by_order(item_rows[is_guest], _among(columns, is_guest))
        item_rows, columns = item_rows[~is_guest], _among(columns, ~is_guest)
    attributes = [users.by_id.get(user) or None for user in user_ids.as_list] if users.by_id else None
    known = Events.of_entries(user_rows, item_rows, len(user_ids), attributes=attributes, **columns)
    known = with_latest_ratings(known) if "ratings" in columns else known
    return Inputs(user_ids, item_ids, known, facts, guests, log.layout)


def read_more(frame: Any, users: Ids, items: Ids, settings: Settings, layout: SavedLayout | None = None) -> MoreEvents:
    """Further events, at the cost of the rows given. `layout` is `Inputs.layout`, or `AS_STORED`."""
    log = read_log(as_polars(frame, "events"), settings, layout or {})
    assert log.users is not None
    items, item_rows = items.numbering_more(log.items, "events: item")
    users, user_rows = users.numbering_more(log.users.drop_nulls(), "events: user")
    if log.users.has_nulls():
        named_rows, user_rows = user_rows, np.full(len(item_rows), GUEST, np.int32)
        user_rows[log.users.is_not_null().to_numpy()] = named_rows
    titles = {} if log.titles is None else commonest_titles(item_rows, log.titles)
    columns = filled_columns(item_rows, log.columns)
    counts = columns["weights"] != 0
    kept = _among(columns, counts)
    return MoreEvents(users, items, user_rows[counts], kept.pop("items"), **kept, titles=titles)


def read_history(history: Any, items: Ids, user: Events, settings: Settings, now: float | None) -> Events:
    """One user's events, from a frame or a list of items. `user` lends the attributes; unknown items are left out.

    Events without a time take their order from the rows and happen at `now`, unless that is None.
    """
    if not is_frame(history):
        history = as_series([history] if isinstance(history, str | int) else history).to_frame("item")
    given = read_own_log(as_polars(history, "history"), settings)
    rows = items.rows_of(given.items, "history: item")
    rows, columns = rows[rows != UNKNOWN], _among(given.columns, rows != UNKNOWN)
    if now is None:
        log = Events.of_entries(np.zeros(len(rows)), rows, 1, attributes=list(user.attributes), **columns)
    else:
        log = Events.of_none(user.attributes[0]).followed_by(rows, **columns, now=now)
    return with_latest_ratings(log)


def _among(columns: Mapping[str, Array], is_kept: Mask) -> dict[str, Array]:
    return {name: cells[is_kept] for name, cells in columns.items()}


def _by_order(item_rows: Integers, columns: Mapping[str, Array]) -> Events:
    orders, places = np.unique(columns["orders"], return_inverse=True)
    return Events.of_entries(places, item_rows, len(orders), attributes=None, **columns)


def _entries(matrix: Any) -> pl.DataFrame:
    if matrix.ndim != 2:
        raise InputError(f"a sparse matrix must be users by items, but this one has the shape {matrix.shape}")
    summed = sp.csr_array(matrix, dtype=np.float32, copy=True)
    summed.sum_duplicates()
    summed.eliminate_zeros()
    entries = summed.tocoo()
    return pl.DataFrame({"user": entries.row, "item": entries.col, "value": entries.data})


def _with_numbers(described: Described[Any], count: int, what: str, axis: str) -> Described[Any]:
    """Every row and column of a matrix is a user or an item, and its number is its id. Higher numbers are new ones."""
    for text in described.by_id:
        if not (text.isdecimal() and text == str(int(text)) and len(text) < 19):
            raise InputError(f"{what}s: beside a sparse matrix, an id is the number of a {axis} from 0, not {text!r}")
    return described._replace(ids=pl.concat([pl.int_range(count, eager=True), described.ids.cast(pl.Int64)]))


def with_latest_ratings(log: Events) -> Events:
    """Without the ratings that their users have since replaced."""
    is_current = _is_current(log.starts, log.items, log.ratings, log.items.max(initial=0) + 1)
    return log if is_current.all() else log.keep(is_current)


@kernel
def _is_current(starts: Integers, items: Integers, ratings: Floats, item_count: int) -> Mask:
    is_current, last_rater = np.ones(len(items), np.bool_), np.full(item_count, -1, np.int32)
    for user in range(len(starts) - 1):
        for event in range(starts[user + 1] - 1, starts[user] - 1, -1):
            if not np.isnan(ratings[event]):
                is_current[event] = last_rater[items[event]] != user
                last_rater[items[event]] = user
    return is_current

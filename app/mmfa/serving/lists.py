"""Lists and predictions, as the API and the commands give them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from mmfa.serving.explanations import explanations
from mmfa.serving.live import NOBODY, LiveModel
from mmfa.serving.queries import ItemsQuery, ListQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.serving.visitors import Visit, known_rows
from mmfa.store.histories import UserRecord, read_histories
from mmfa.store.posteriors import parse_posterior
from mmfa.store.users import changed_user_keys, user_ids, user_keys
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import Events, Profile, Ranked, best_first, rank, rank_many

Json = dict[str, Any]

_ALL_LISTS = pl.Schema(
    {"user": pl.String, "rank": pl.Int64, "item": pl.String, "title": pl.String}
    | dict.fromkeys(("score", "rating", "sd"), pl.Float64)
)


def recommend(live: LiveModel, user: str, query: ListQuery) -> Json:
    snapshot, (record,) = live.with_users([user])
    return user_list(live, snapshot, record, user, query)


def user_list(live: LiveModel, snapshot: Snapshot, record: UserRecord, user: str, query: ListQuery) -> Json:
    """`recommend`, from a record that has been read already."""
    stored = parse_posterior(record.posterior) if record.posterior else None
    profile = snapshot.model.profile(record.events(snapshot.catalogue.rows_by_key), stored)
    return _list(live, snapshot, profile, user, query)


def visitor_list(live: LiveModel, visit: Visit, query: ListQuery) -> Json:
    """From ratings and events that are not stored."""
    snapshot, (record,) = live.with_users([visit.user or NOBODY])
    events, skipped = visit.after(record.events(snapshot.catalogue.rows_by_key), snapshot.catalogue)
    return _list(live, snapshot, snapshot.model.profile(events), visit.user, query, skipped)


def trending(live: LiveModel, query: ItemsQuery) -> Json:
    snapshot = live.current()
    rows = np.flatnonzero(snapshot.catalogue.eligible(query, snapshot.model.cold))
    scores = live.trend.scores(snapshot)[rows]
    page = best_first(scores, query.offset + query.n)[query.offset :]
    items = entries(snapshot, rows[page], score=scores[page])
    return {"model": snapshot.version, "items": items} | skips(snapshot, query)


def predict(live: LiveModel, pairs: Sequence[tuple[str, str]]) -> Json:
    snapshot = live.current()
    places = {user: place for place, user in enumerate(dict.fromkeys(user for user, _ in pairs))}
    rows = known_rows(snapshot.catalogue, [item for _, item in pairs])
    with live.database.read() as connection:
        keys = user_keys(connection, list(places))
    histories = read_histories(live.database, keys, snapshot.catalogue.rows_by_key)
    predicted = snapshot.model.predict(histories, np.array([places[user] for user, _ in pairs], int), rows)
    figures = zip(pairs, predicted.mean.tolist(), predicted.sd.tolist(), strict=True)
    predictions = [{"user": user, "item": item, "rating": mean, "sd": sd} for (user, item), mean, sd in figures]
    return {"model": snapshot.version, "predictions": predictions}


def all_lists(live: LiveModel, query: ListQuery) -> Iterator[pl.DataFrame]:
    """Every user's list, a block of users at a time."""
    snapshot = live.current()
    eligible = snapshot.catalogue.eligible(query, snapshot.model.cold)
    with live.database.read() as connection:
        everyone = changed_user_keys(connection)
    yield _ALL_LISTS.to_frame()
    for keys, events in snapshot.histories(live.database, everyone):
        with live.database.read() as connection:
            ids = user_ids(connection, keys)
        users = pl.Series([ids.get(key) for key in keys], dtype=pl.String)  # None for one erased meanwhile
        lengths, ranked = rank_many(snapshot.model, events, eligible, query.options)
        yield _as_frame(snapshot, users, lengths, ranked, query.offset).drop_nulls("user")


def warm_up(live: LiveModel) -> None:
    """Load the model and its kernels, so that the first request does not wait for them."""
    if snapshot := live.if_any():
        history = Events.of_none().followed_by(np.zeros(1), ratings=np.array([snapshot.model.scale.highest]))
        rank(snapshot.model, snapshot.model.profile(history), snapshot.catalogue.shown, ListQuery().options)


def entries(snapshot: Snapshot, rows: Integers, **figures: Floats) -> list[Json]:
    """What a list shows of each row, followed by its figures."""
    listed = zip(snapshot.catalogue.listings.of(rows.tolist()), snapshot.model.cold[rows].tolist(), strict=True)
    found = [
        {"id": item, "title": title, "release_date": date, "genres": genres, "cold": cold}
        for (item, title, date, genres), cold in listed
    ]
    for name, column in figures.items():
        for entry, figure in zip(found, column.tolist(), strict=True):
            entry[name] = figure
    return found


def skips(snapshot: Snapshot, query: ItemsQuery, skipped: Sequence[str] = ()) -> Json:
    """The answer's `skipped`, if it has one: these ids, and the candidates that are not in the catalogue."""
    if query.candidates:
        unknown = np.flatnonzero(snapshot.catalogue.rows_of(query.candidates) < 0)
        skipped = [*skipped, *(query.candidates[place] for place in unknown)]
    return {"skipped": list(dict.fromkeys(skipped))} if skipped else {}


def _list(
    live: LiveModel,
    snapshot: Snapshot,
    profile: Profile,
    user: str | None,
    query: ListQuery,
    skipped: Sequence[str] = (),
) -> Json:
    model = snapshot.model
    ranked = rank(model, profile, snapshot.catalogue.eligible(query, model.cold), query.options)
    items = entries(snapshot, ranked.rows, score=ranked.scores, rating=ranked.ratings, sd=ranked.sds)
    if query.explain:
        for item, explanation in zip(items, explanations(live.database, snapshot, profile, ranked.rows), strict=True):
            item["explanation"] = explanation
    answer = {"user": user, "model": snapshot.version, "personalized": profile.is_personal, "items": items}
    return answer | skips(snapshot, query, skipped)


def _as_frame(snapshot: Snapshot, users: pl.Series, lengths: Integers, ranked: Ranked, offset: int) -> pl.DataFrame:
    distinct, places = np.unique(ranked.rows, return_inverse=True)
    listings = [snapshot.catalogue[row] for row in distinct.tolist()]
    owners = np.repeat(np.arange(len(lengths)), lengths)
    columns = (
        users.gather(owners),
        np.arange(len(owners)) - (lengths.cumsum() - lengths)[owners] + offset + 1,
        pl.Series([listing.id for listing in listings], dtype=pl.String).gather(places),
        pl.Series([listing.title for listing in listings], dtype=pl.String).gather(places),
        *ranked[1:],
    )
    return pl.DataFrame(dict(zip(_ALL_LISTS, columns, strict=True)), _ALL_LISTS)

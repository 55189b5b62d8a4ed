"""Lists and predictions, as the API and the commands give them."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mmfa.serving.explanations import explanations
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ItemsQuery, ListQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.serving.visitors import Visit, known_rows
from mmfa.store.log.histories import NOBODY, UserRecord, events_of, read_histories
from mmfa.store.log.users import changed_user_keys, user_ids, user_keys
from mmfa.store.models.posteriors import unpack_posteriors
from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.integers import parse_integers
from mmfa_core.recommender import NO_RULES, Events, Profile, Ranked, Rules, best_first, rank, rank_each, rank_many

Json = dict[str, Any]

_ALL_LISTS = pl.Schema(
    {"user": pl.String, "rank": pl.Int64, "item": pl.String, "title": pl.String}
    | dict.fromkeys(("score", "rating", "sd"), pl.Float64)
)


class Asked(NamedTuple):
    """One request for a list, with its filters applied."""

    user: str | None
    query: ListQuery
    eligible: Mask
    skipped: Sequence[str] = ()
    rules: Rules = NO_RULES  # a shelf's


def recommend(live: LiveModel, user: str, query: ListQuery) -> Json:
    snapshot, records = live.with_users([user])
    return user_lists(live, snapshot, records, [Asked(user, query, snapshot.eligible(query))])[0]


def user_lists(
    live: LiveModel, snapshot: Snapshot, records: Sequence[UserRecord], asked: Sequence[Asked]
) -> list[Json]:
    """`recommend` for several users together, from records that have been read already."""
    events = events_of(records, snapshot.catalogue.rows_by_key)
    vectors = unpack_posteriors(snapshot.model, [record.posterior for record in records if record.posterior])
    if changed := [place for place, record in enumerate(records) if not record.posterior]:
        folded_in = snapshot.model.fold_in(events.take(np.array(changed)))
        vectors = np.insert(vectors, changed - np.arange(len(changed)), folded_in, axis=0)
    return _lists(live, snapshot, snapshot.profile(events, vectors, [own.query.basket for own in asked]), asked)


def visitor_list(live: LiveModel, visit: Visit, query: ListQuery) -> Json:
    """From ratings and events that are not stored."""
    snapshot, records = live.with_users([visit.user or NOBODY])
    events, skipped = visit.after(events_of(records, snapshot.catalogue.rows_by_key), snapshot.catalogue)
    asked = Asked(visit.user, query, snapshot.eligible(query), skipped)
    return _lists(live, snapshot, snapshot.profile(events, baskets=[query.basket]), [asked])[0]


def trending(live: LiveModel, query: ItemsQuery) -> Json:
    snapshot = live.current(exact=True)
    rows = np.flatnonzero(snapshot.eligible(query))
    scores = snapshot.model.trending()[rows]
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
    eligible, options = snapshot.eligible(query), query.options._replace(twins=snapshot.twins)
    now, basket = time.time(), snapshot.catalogue.known_rows(query.basket)
    with live.database.read() as connection:
        everyone = changed_user_keys(connection)
    yield _ALL_LISTS.to_frame()
    for keys, events in snapshot.histories(live.database, everyone):
        with live.database.read() as connection:
            ids = user_ids(connection, keys)
        users = pl.Series([ids.get(key) for key in keys], dtype=pl.String)  # None for one erased meanwhile
        lengths, ranked = rank_many(snapshot.model, events, eligible, options, now, basket)
        yield _as_frame(snapshot, users, lengths, ranked, query.offset).drop_nulls("user")


def warm_up(live: LiveModel) -> None:
    """Load the model and its kernels, so that the first request does not wait for them."""
    if snapshot := live.if_any():
        history = Events.of_none().followed_by(np.zeros(1), ratings=np.array([snapshot.model.scale.highest]))
        parse_integers("0")  # for the rows of a user who has changed
        few = np.arange(len(snapshot.catalogue)) < 3  # so that the list goes beyond the shortlist
        for baskets in ([], [np.zeros(1, np.int32)]):
            rank(snapshot.model, snapshot.model.profile(history, baskets=baskets), few, ListQuery().options)
        sparse = np.arange(len(few)) % 100 == 0  # in a large catalogue, this makes the signals propose under a filter
        rank(snapshot.model, snapshot.model.profile(history), sparse, ListQuery(approximate=True).options)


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
    skipped = [*skipped, *snapshot.catalogue.unknown(query.candidates or ())]
    return {"skipped": list(dict.fromkeys(skipped))} if skipped else {}


def _lists(live: LiveModel, snapshot: Snapshot, profiles: Profile, asked: Sequence[Asked]) -> list[Json]:
    eligible, twins = [own.eligible for own in asked], snapshot.twins
    options = [own.query.options._replace(rules=own.rules, twins=twins) for own in asked]
    lengths, ranked = rank_each(snapshot.model, profiles, eligible, options)
    listed = entries(snapshot, ranked.rows, score=ranked.scores, rating=ranked.ratings, sd=ranked.sds)
    answers, is_personal = [], profiles.are_personal()
    for place, (first, last) in enumerate(pairwise(accumulate(lengths.tolist(), initial=0))):
        (user, query, _, skipped, _), items = asked[place], listed[first:last]
        if query.explain:
            reasons = explanations(live.database, snapshot, profiles.take(np.array([place])), ranked.rows[first:last])
            items = [item | {"explanation": why} for item, why in zip(items, reasons, strict=True)]
        answer = {"user": user, "model": snapshot.version, "personalized": is_personal[place], "items": items}
        answers.append(answer | skips(snapshot, query, [*skipped, *snapshot.catalogue.unknown(query.basket)]))
    return answers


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

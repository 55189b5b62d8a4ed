"""Users' lists and predictions, as the API and the commands give them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from mmfa.errors import InvalidInputError
from mmfa.serving.live import LiveModel, Snapshot
from mmfa.serving.queries import ListQuery
from mmfa.store.histories import UserRecord, read_histories
from mmfa.store.items import items_by_id
from mmfa.store.posteriors import parse_posterior
from mmfa.store.users import changed_user_keys, user_ids, user_keys
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import Events, Explanation, ItemFacts, Profile, explain, rank

Json = dict[str, Any]

_REASONS = 3
_ALL_LISTS = pl.Schema(
    {"user": pl.String, "rank": pl.Int64, "item": pl.String, "title": pl.String}
    | dict.fromkeys(("score", "rating", "sd"), pl.Float64)
)


def recommend(live: LiveModel, user: str, query: ListQuery) -> Json:
    return user_list(live, *live.with_user(user), user, query)


def user_list(live: LiveModel, snapshot: Snapshot, record: UserRecord, user: str, query: ListQuery) -> Json:
    history = record.events(snapshot.catalogue.rows_by_key)
    is_as_trained = record.user_revision is not None and record.user_revision <= snapshot.trained_revision
    stored = parse_posterior(record.posterior) if record.posterior and is_as_trained else None
    return _list(live, snapshot, snapshot.model.profile(history, stored), user, query)


def visitor_list(live: LiveModel, ratings: Sequence[tuple[str, float | None]], query: ListQuery) -> Json:
    snapshot, given = live.current(), dict(sorted(ratings, key=lambda pair: pair[1] is not None))
    history = Events.of_entries(
        np.zeros(len(given)), _rows(snapshot, list(given)), 1, ratings=np.array(list(given.values()), float)
    )
    return _list(live, snapshot, snapshot.model.profile(history), None, query)


def predict(live: LiveModel, pairs: Sequence[tuple[str, str]]) -> Json:
    snapshot = live.current()
    places = {user: place for place, user in enumerate(dict.fromkeys(user for user, _ in pairs))}
    rows = _rows(snapshot, [item for _, item in pairs])
    with live.database.read() as connection:
        keys = user_keys(connection, list(places))
    histories = read_histories(live.database, keys, snapshot.catalogue.rows_by_key)
    predicted = snapshot.model.predict(histories, np.array([places[user] for user, _ in pairs], int), rows)
    entries = zip(pairs, predicted.mean.tolist(), predicted.sd.tolist(), strict=True)
    predictions = [{"user": user, "item": item, "rating": mean, "sd": sd} for (user, item), mean, sd in entries]
    return {"model": snapshot.version, "predictions": predictions}


def all_lists(live: LiveModel, query: ListQuery) -> Iterator[pl.DataFrame]:
    """Every user's list, a block of users at a time."""
    snapshot = live.current()
    model, catalogue = snapshot.model, snapshot.catalogue
    eligible = catalogue.eligible(query, model.cold)
    with live.database.read() as connection:
        everyone = changed_user_keys(connection)
    yield _ALL_LISTS.to_frame()
    for keys, histories in live.histories(everyone, catalogue.rows_by_key):
        with live.database.read() as connection:
            ids = user_ids(connection, keys)
        lines = []
        for place, profile in model.profiles(histories, np.flatnonzero([key in ids for key in keys])):
            ranked = zip(*(column.tolist() for column in rank(model, profile, eligible, query.options)), strict=True)
            for position, (row, *figures) in enumerate(ranked, query.offset + 1):
                lines.append((ids[keys[place]], position, catalogue[row].id, catalogue[row].title, *figures))
        yield pl.DataFrame(lines, _ALL_LISTS, orient="row")


def warm_up(live: LiveModel) -> None:
    """Load the model and its kernels, so that the first request does not wait for them."""
    if snapshot := live.if_any():
        history = Events.of_none().followed_by(np.zeros(1), ratings=np.array([snapshot.model.scale.highest]))
        rank(snapshot.model, snapshot.model.profile(history), snapshot.catalogue.shown, ListQuery().options)


def shown(snapshot: Snapshot, row: int) -> Json:
    entry = snapshot.catalogue[row]
    cold = bool(snapshot.model.cold[row])
    return {
        "id": entry.id,
        "title": entry.title,
        "release_date": entry.release_date,
        "genres": entry.genres,
        "cold": cold,
    }


def _rows(snapshot: Snapshot, ids: Sequence[str]) -> Integers:
    try:
        return np.array([snapshot.catalogue.rows_by_id[item] for item in ids], np.int64)
    except KeyError as error:
        raise InvalidInputError(f"item: there is no item {error.args[0]!r}") from None


def _list(live: LiveModel, snapshot: Snapshot, profile: Profile, user: str | None, query: ListQuery) -> Json:
    model = snapshot.model
    ranked = rank(model, profile, snapshot.catalogue.eligible(query, model.cold), query.options)
    items = [
        shown(snapshot, row) | {"score": score, "rating": rating, "sd": sd}
        for row, score, rating, sd in zip(*(column.tolist() for column in ranked), strict=True)
    ]
    if query.explain:
        with live.database.read() as connection:
            cold = items_by_id(connection, [item["id"] for item in items if item["cold"]])
        facts = [cold[item["id"]].facts if item["id"] in cold else ItemFacts() for item in items]
        for item, explanation in zip(items, explain(model, profile, ranked.rows, facts), strict=True):
            item["explanation"] = _explanation(snapshot, profile, explanation)
    return {"user": user, "model": snapshot.version, "personalized": profile.is_personal, "items": items}


def _explanation(snapshot: Snapshot, profile: Profile, explanation: Explanation) -> Json:
    history = profile.history

    def pair(numbers: Floats) -> Json:
        return {"interest": float(numbers[0]), "rating": float(numbers[1])}

    because = []
    for place in explanation.order[:_REASONS]:
        entry, rated = snapshot.catalogue[history.items[place]], history.ratings[place]
        given = None if np.isnan(rated) else float(str(rated))  # the shortest decimal of a float32
        liked = given is None or given >= snapshot.model.scale.liked_from
        because.append(
            {"id": entry.id, "title": entry.title, "rated": given, "liked": liked} | pair(explanation.entries[place])
        )
    return {
        "because": because,
        "others": pair(explanation.entries[explanation.order[_REASONS:]].sum(axis=0)),
        "baseline": pair(explanation.baseline),
        "total": pair(explanation.total),
        "side_information": [{"name": name} | pair(numbers) for name, numbers in explanation.side],
    }

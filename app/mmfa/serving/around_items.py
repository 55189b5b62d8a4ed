"""An item's neighbours, its audience, and its place on the map."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mmfa.serving.lists import Json, shown
from mmfa.serving.live import LiveModel, Snapshot
from mmfa.serving.queries import AudienceQuery, ItemsQuery
from mmfa.store import users as user_store
from mmfa.store.feedback import rater_keys
from mmfa.store.histories import read_histories
from mmfa.store.items import no_such_item
from mmfa.store.posteriors import posterior_means
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import audience_scores, item_map, similar_items


def similar(live: LiveModel, item: str, query: ItemsQuery) -> Json:
    snapshot, row = _locate(live, item)
    eligible = snapshot.catalogue.eligible(query, snapshot.model.cold)
    rows, scores = similar_items(snapshot.model, row, eligible, query.offset + query.n)
    page = list(zip(rows.tolist(), scores.tolist(), strict=True))[query.offset :]
    return {"item": item, "model": snapshot.version, "items": [shown(snapshot, r) | {"score": s} for r, s in page]}


def audience(live: LiveModel, item: str, query: AudienceQuery) -> Json:
    """One pass over the stored posteriors, keeping only the best so far. Those who have rated it are left out."""
    snapshot, row = _locate(live, item)
    with live.database.read() as connection:
        left_out = rater_keys(connection, snapshot.catalogue[row].key)
        left_out += filter(None, user_store.user_keys(connection, query.exclude))
    keys, scores = np.zeros(0, np.int64), np.zeros(0)
    for more_keys, vectors in _all_user_vectors(live, snapshot):
        wanted = ~np.isin(more_keys, left_out)
        keys = np.append(keys, more_keys[wanted])
        scores = np.append(scores, audience_scores(snapshot.model, row, vectors)[wanted])
        best = np.lexsort((keys, -scores))[: query.offset + query.n]
        keys, scores = keys[best], scores[best]
    page = keys[query.offset :].tolist()
    histories = read_histories(live.database, page, snapshot.catalogue.rows_by_key)
    predicted = snapshot.model.predict(histories, np.arange(len(page)), np.full(len(page), row))
    with live.database.read() as connection:
        ids = user_store.user_ids(connection, page)
    entries = zip(page, scores[query.offset :].tolist(), predicted.mean.tolist(), predicted.sd.tolist(), strict=True)
    users = [
        {"id": ids[key], "score": score, "rating": mean, "sd": sd} for key, score, mean, sd in entries if key in ids
    ]
    return {"item": item, "model": snapshot.version, "users": users}


def catalogue_map(live: LiveModel, item: str) -> Json:
    """The item among those that the crowd is most drawn to."""
    snapshot, row = _locate(live, item)
    rows, positions = item_map(snapshot.model, row, snapshot.catalogue.shown)
    first, *others = (
        shown(snapshot, r) | {"x": x, "y": y} for r, (x, y) in zip(rows.tolist(), positions.tolist(), strict=True)
    )
    return {"model": snapshot.version, "item": first, "landmarks": others}


def _locate(live: LiveModel, item: str) -> tuple[Snapshot, int]:
    snapshot = live.current()
    if item not in snapshot.catalogue.rows_by_id:
        raise no_such_item(item)
    return snapshot, snapshot.catalogue.rows_by_id[item]


def _all_user_vectors(live: LiveModel, snapshot: Snapshot) -> Iterator[tuple[Integers, Floats]]:
    width = snapshot.model.posterior_means_width
    with live.database.read() as connection:
        yield from posterior_means(connection, snapshot.version, snapshot.trained_revision, width)
        changed = user_store.changed_user_keys(connection, snapshot.trained_revision)
    for keys, histories in live.histories(changed, snapshot.catalogue.rows_by_key):
        active = histories.lengths > 0
        yield np.array(keys)[active], snapshot.model.fold_in(histories)[active]

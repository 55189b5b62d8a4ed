"""An item's neighbours, its audience, and its place on the map."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mmfa.serving.lists import Json, entries, skips
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import AudienceQuery, RelatedQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.store.catalogue.items import get_item
from mmfa.store.log.feedback import rater_keys
from mmfa.store.log.histories import NOBODY, events_of, read_histories
from mmfa.store.log.users import changed_user_keys, user_ids, user_keys
from mmfa.store.models.posteriors import posterior_means
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import Relation, audience_scores, item_map, related, rerank, without_dislikes


def related_items(live: LiveModel, relation: Relation, item: str, query: RelatedQuery) -> Json:
    snapshot, records = live.with_users([query.user or NOBODY])
    row, eligible, profile = snapshot.catalogue.row_of(item), snapshot.eligible(query), None
    if records[0].key is not None:
        profile = snapshot.profile(events_of(records, snapshot.catalogue.rows_by_key))
        eligible = without_dislikes(profile, eligible, snapshot.twins)
    ranking, end = related(snapshot.model, relation, np.array([row]), profile), query.offset + query.n
    rows, scores = rerank(snapshot.model.factors, ranking, eligible, end, diversity=query.diversity)
    page = entries(snapshot, rows[query.offset :], score=scores[query.offset :])
    return {"item": item, "model": snapshot.version, "items": page} | skips(snapshot, query)


def audience(live: LiveModel, item: str, query: AudienceQuery) -> Json:
    """One pass over the stored posteriors, keeping only the best so far. Those who have had it are left out."""
    snapshot = live.current()
    row = snapshot.catalogue.row_of(item)
    with live.database.read() as connection:
        left_out = rater_keys(connection, get_item(connection, item).key)
        left_out += filter(None, user_keys(connection, query.exclude))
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
        ids = user_ids(connection, page)
    figures = zip(page, scores[query.offset :].tolist(), predicted.mean.tolist(), predicted.sd.tolist(), strict=True)
    users = [
        {"id": ids[key], "score": score, "rating": mean, "sd": sd} for key, score, mean, sd in figures if key in ids
    ]
    return {"item": item, "model": snapshot.version, "users": users}


def catalogue_map(live: LiveModel, item: str) -> Json:
    """The item's place on a plane, among the items of most interest to the mean user."""
    snapshot = live.current()
    row = snapshot.catalogue.row_of(item)
    rows, positions = item_map(snapshot.model, row, snapshot.catalogue.shown)
    first, *others = entries(snapshot, rows, x=positions[:, 0], y=positions[:, 1])
    return {"model": snapshot.version, "item": first, "landmarks": others}


def _all_user_vectors(live: LiveModel, snapshot: Snapshot) -> Iterator[tuple[Integers, Floats]]:
    width = snapshot.model.posterior_widths[0]
    with live.database.read() as connection:
        yield from posterior_means(connection, snapshot.version, snapshot.trained_revision, width)
        changed = changed_user_keys(connection, snapshot.trained_revision)
    for keys, histories in snapshot.histories(live.database, changed):
        active = (histories.lengths > 0) | histories.attributes.astype(bool)
        yield np.array(keys)[active], snapshot.model.fold_in(histories)[active]

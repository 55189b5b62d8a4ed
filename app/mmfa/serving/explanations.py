"""Why each item is on a list, as JSON."""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfa.serving.snapshot import Snapshot
from mmfa.store.catalogue.items import items_by_id
from mmfa.store.database import Database
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import Explanation, ItemFacts, Profile, explain

_ITEMS_NAMED, _WORDS_NAMED = 3, 5


def explanations(database: Database, snapshot: Snapshot, profile: Profile, rows: Integers) -> list[dict[str, Any]]:
    ids = [snapshot.catalogue[row].id for row in rows.tolist()]
    with database.read() as connection:
        items = items_by_id(connection, ids)
    facts = [items[item].facts if item in items else ItemFacts() for item in ids]  # it may have been deleted just now
    return [
        _by_history(snapshot, profile, each) | {"signals": _by_signal(snapshot, each)}
        for each in explain(snapshot.model, profile, rows, facts)
    ]


def _by_history(snapshot: Snapshot, profile: Profile, explanation: Explanation) -> dict[str, Any]:
    """The factor model's interest and rating, split by the user's items and by a cold item's side information."""
    history, because = profile.history, []
    for place in explanation.order[:_ITEMS_NAMED]:
        row, rating = int(history.items[place]), history.ratings[place]
        given = None if np.isnan(rating) else float(str(rating))  # the shortest decimal of a float32
        if given is None:
            liked = bool(profile.events.weights[profile.events.items == row][-1] > 0)
        else:
            liked = given >= snapshot.model.scale.liked_from
        because.append(_named(snapshot, row) | {"rated": given, "liked": liked} | _pair(explanation.entries[place]))
    return {
        "because": because,
        "others": _pair(explanation.entries[explanation.order[_ITEMS_NAMED:]].sum(axis=0)),
        "baseline": _pair(explanation.baseline),
        "total": _pair(explanation.total),
        "side_information": [{"name": name} | _pair(numbers) for name, numbers in explanation.side],
    }


def _by_signal(snapshot: Snapshot, explanation: Explanation) -> list[dict[str, Any]]:
    return [
        {
            "name": signal.name,
            "share": float(signal.share),
            "items": [_named(snapshot, int(row)) | {"share": float(part)} for row, part in signal.items[:_ITEMS_NAMED]],
            "words": [{"word": word, "share": float(part)} for word, part in signal.words[:_WORDS_NAMED]],
        }
        for signal in explanation.signals
    ]


def _named(snapshot: Snapshot, row: int) -> dict[str, Any]:
    listing = snapshot.catalogue[row]
    return {"id": listing.id, "title": listing.title}


def _pair(numbers: Floats) -> dict[str, float]:
    return {"interest": float(numbers[0]), "rating": float(numbers[1])}

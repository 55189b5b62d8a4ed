"""Why each item is on a list, as JSON."""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfa.serving.snapshot import Snapshot
from mmfa.store.catalogue.items import items_by_id
from mmfa.store.database import Database
from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender import Explanation, ItemFacts, Profile, explain

_ITEMS_NAMED = 3
# Two titles that share only such a word have nothing in common to speak of. How often a word occurs cannot tell: in
# a gift shop "heart" is as common as "of".
_FUNCTION_WORDS = frozenset(
    """
    the an of and or in on at to for from by with as is it its this that
    le la les un une des du de et au aux en el los las del il lo di da do dos em um uma con por para
    der die das den dem ein eine und mit von im zu het een van
    """.split()  # noqa: SIM905
)


def explanations(database: Database, snapshot: Snapshot, profile: Profile, rows: Integers) -> list[dict[str, Any]]:
    ids = [snapshot.catalogue[row].id for row in rows.tolist()]
    with database.read() as connection:
        items = items_by_id(connection, ids)
    facts = [items[item].facts if item in items else ItemFacts() for item in ids]  # it may have been deleted just now
    return [
        _by_history(snapshot, profile, each) | {"signals": _by_signal(snapshot, profile, each)}
        for each in explain(snapshot.model, profile, rows, facts)
    ]


def _by_history(snapshot: Snapshot, profile: Profile, explanation: Explanation) -> dict[str, Any]:
    """The factor model's interest and rating, split by the user's items and by a cold item's side information."""
    because = [
        _had(snapshot, profile, int(profile.history.items[place])) | _pair(explanation.entries[place])
        for place in explanation.order[:_ITEMS_NAMED]
    ]
    return {
        "because": because,
        "others": _pair(explanation.entries[explanation.order[_ITEMS_NAMED:]].sum(axis=0)),
        "baseline": _pair(explanation.baseline),
        "total": _pair(explanation.total),
        "side_information": [{"name": name} | _pair(numbers) for name, numbers in explanation.side],
    }


def _by_signal(snapshot: Snapshot, profile: Profile, explanation: Explanation) -> list[dict[str, Any]]:
    return [
        {
            "name": signal.name,
            "share": float(signal.share),
            "items": [
                _had(snapshot, profile, int(row)) | {"share": float(part)} for row, part in signal.items[:_ITEMS_NAMED]
            ],
            "words": [
                {"word": word, "share": float(part)} for word, part in signal.words if word not in _FUNCTION_WORDS
            ],
        }
        for signal in explanation.signals
    ]


def _had(snapshot: Snapshot, profile: Profile, row: int) -> dict[str, Any]:
    """One of the user's items, and what they made of it. Even one that they disliked can raise a score."""
    listing, ratings = snapshot.catalogue[row], profile.history.ratings[profile.history.items == row]
    if np.isnan(ratings).all():
        rated, liked = None, bool((profile.events.weights[profile.events.items == row][-1:] > 0).all())
    else:
        rated = float(str(ratings[-1]))  # the shortest decimal of a float32
        liked = rated >= snapshot.model.scale.liked_from
    return {"id": listing.id, "title": listing.title, "rated": rated, "liked": liked}


def _pair(numbers: Floats) -> dict[str, float]:
    return {"interest": float(numbers[0]), "rating": float(numbers[1])}

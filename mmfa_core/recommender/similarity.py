"""Items beside other items, and beside users."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.recommender import scoring
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.vectors import Beliefs


def similarities(model: FittedModel, rows: Integers, others: Integers | slice) -> Floats:
    """(rows, others): the cosine between users' responses to two items, lowered by the doubt about either."""
    items, crowd = model.items, model.crowd
    pull = ((items.means[rows] - crowd.centre) @ crowd.metric / items.reach[rows, None]).astype(np.float32)
    return np.asarray((pull @ items.means[others].T - (pull @ crowd.centre)[:, None]) / items.reach[others])


def similar_items(model: FittedModel, row: int, eligible: Mask, count: int) -> tuple[Integers, Floats]:
    rows = np.flatnonzero(eligible)
    rows = rows[rows != row]
    likeness = similarities(model, np.array([row]), slice(None))[0, rows]
    order = best_first(likeness, count)
    return rows[order], likeness[order]


def best_first(scores: Floats, count: int) -> Integers:
    """The places of the `count` highest, with ties to the lower place."""
    places = np.arange(len(scores))
    if 0 < count < len(scores):
        places = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    return places[np.argsort(-scores[places], kind="stable")[:count]]


def audience_scores(model: FittedModel, row: int, beliefs: Floats) -> Floats:
    """The item's list score for each row of a `Beliefs` table, by the factors alone: the rest needs their histories."""
    users, items = Beliefs.of(beliefs, *model.sizes), model.items
    margin = np.vecdot(users.taste, items.means[row]) / np.sqrt(users.noise + items.doubt[row])
    interest = np.vecdot(users.interest, items.appeal[row])
    return scoring.list_scores(interest, margin, float(model.settings.weights.like_power))


def map_positions(model: FittedModel, landmarks: Integers, rows: Integers) -> Floats:
    """(rows, 2) within ±1: the two directions in which the landmarks' similarities differ most."""
    among, towards = similarities(model, landmarks, landmarks), similarities(model, rows, landmarks)
    centred = among - among.mean(axis=0) - among.mean(axis=1)[:, None] + among.mean()
    axes = np.pad(np.linalg.eigh(centred)[1][:, ::-1], ((0, 0), (0, 1)))[:, :2]
    axes *= np.where(axes[0] < 0, -1, 1)
    positions = (towards - among.mean(axis=0)) @ axes
    return np.asarray(positions / (np.abs(positions).max(axis=0) + 1e-12))

"""Items beside other items, and beside users."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.model import FittedModel
from mmfa_core.recommender.factors.vectors import UserVectors


def similarities(model: FittedModel, rows: Integers, others: Integers | slice) -> Floats:
    """(rows, others): the cosine between users' responses to two items, lowered by the doubt about either."""
    items, population = model.items, model.population
    pull = ((items.means[rows] - population.centre) @ population.metric / items.expected_distance[rows, None]).astype(
        np.float32
    )
    return np.asarray(
        (pull @ items.means[others].T - (pull @ population.centre)[:, None]) / items.expected_distance[others]
    )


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


def audience_scores(model: FittedModel, row: int, vectors: Floats) -> Floats:
    """The item's score for each row of a `UserVectors` table, by the factors alone: the rest needs histories."""
    users, items = UserVectors.of(vectors, *model.sizes), model.items
    margin = np.vecdot(users.taste, items.means[row]) / np.sqrt(users.noise + items.rating_variance[row])
    interest = np.vecdot(users.interest, items.interest_factors[row])
    return scoring.list_scores(interest, margin, float(model.settings.weights.like_power))


def map_positions(model: FittedModel, landmarks: Integers, rows: Integers) -> Floats:
    """(rows, 2) within ±1: the two directions in which the landmarks' similarities differ most."""
    among, towards = similarities(model, landmarks, landmarks), similarities(model, rows, landmarks)
    centred = among - among.mean(axis=0) - among.mean(axis=1)[:, None] + among.mean()
    axes = np.pad(np.linalg.eigh(centred)[1][:, ::-1], ((0, 0), (0, 1)))[:, :2]
    axes *= np.where(axes[0] < 0, -1, 1)
    positions = (towards - among.mean(axis=0)) @ axes
    return np.asarray(positions / (np.abs(positions).max(axis=0) + 1e-12))

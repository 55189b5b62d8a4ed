"""Items beside other items, and beside users."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.factors.model import FactorModel


def similarities(model: FactorModel, rows: Integers, others: Integers | slice) -> Floats:
    """(rows, others): the cosine between users' responses to two items, lowered by the uncertainty of either."""
    items, population = model.items, model.population
    directions = (
        (items.embedding[rows] - population.centre) @ population.metric / items.expected_distance[rows, None]
    ).astype(np.float32)
    return np.asarray(
        (directions @ items.embedding[others].T - (directions @ population.centre)[:, None])
        / items.expected_distance[others]
    )


def best_first(scores: Floats, count: int) -> Integers:
    """The places of the `count` highest, with ties to the lower place."""
    places = np.arange(len(scores))
    if 0 < count < len(scores):
        places = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    return places[np.argsort(-scores[places], kind="stable")[:count]]


def map_positions(model: FactorModel, landmarks: Integers, rows: Integers) -> Floats:
    """(rows, 2) within ±1: the two directions in which the landmarks' similarities differ most."""
    among, towards = similarities(model, landmarks, landmarks), similarities(model, rows, landmarks)
    centred = among - among.mean(axis=0) - among.mean(axis=1)[:, None] + among.mean()
    axes = np.pad(np.linalg.eigh(centred)[1][:, ::-1], ((0, 0), (0, 1)))[:, :2]
    axes *= np.where(axes[0] < 0, -1, 1)
    positions = (towards - among.mean(axis=0)) @ axes
    return np.asarray(positions / (np.abs(positions).max(axis=0) + 1e-12))

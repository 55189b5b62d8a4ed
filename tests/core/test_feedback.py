"""The users' modality, and the neighbour term, against dense NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.loop import Block, RowsInMemory, run_em
from mmfa_core.kernels.packed import pack, unpack
from mmfa_core.modalities.feedback import population
from mmfa_core.modalities.feedback.modality import Feedback
from mmfa_core.modalities.prior import Ridge
from mmfa_core.recommender import Events, EventShard, fit_model
from mmfa_core.recommender.data import counts
from mmfa_core.recommender.data.counts import count_feedback, sample_users
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors import neighbours, rated
from mmfa_core.recommender.factors.paper import random_latents
from mmfa_core.recommender.settings import Settings
from tests.core.reference import algorithm_1, default_sweep

USERS, ITEMS, FACTORS, SHARED = 50, 60, 5, 3


def feedback_data(unrated=0.2):
    rng = np.random.default_rng(0)
    touched = rng.random((USERS, ITEMS)) < 0.3
    stars = np.where(touched & (rng.random(touched.shape) >= unrated), rng.integers(1, 6, touched.shape), np.nan)
    return touched, stars, Events.of_entries(*np.nonzero(touched), USERS, ratings=stars[touched])


def random_start(events):
    rng = np.random.default_rng(1)
    counted = count_feedback(EventShard([events]), ITEMS)
    users = rated.starting_users(counted, Settings(FACTORS), SHARED)
    latents = Latents.at(rng.normal(size=(ITEMS, FACTORS)).astype(np.float32))
    latents.moments[:] += pack(np.diag([0, *rng.uniform(0.1, 0.5, FACTORS)]))
    return counted.scale, users, latents


@pytest.mark.parametrize("users_a_block", [7, 2048])
def test_a_sweep_matches_the_dense_reference(monkeypatch, users_a_block):
    monkeypatch.setattr(population, "USERS_A_BLOCK", users_a_block)
    touched, stars, events = feedback_data()
    scale, users, latents = random_start(events)
    users = replace(users, taste_by_covariate=np.random.default_rng(2).normal(0, 0.1, users.taste_by_covariate.shape))
    feedback, evidence = Feedback(users, scale, np.arange(ITEMS, dtype=np.int32), 0.06), Evidence.none(ITEMS, 6, "f4")
    statistics = feedback.statistics(EventShard([events]), latents)
    users = feedback.users
    feedback.update(statistics)
    feedback.add_evidence(None, latents, evidence)

    confidence = touched * users.confidence[scale.kinds(stars)]
    standard = (stars - scale.mean) / scale.deviation
    moments = unpack(latents.moments).astype(float)
    expected, precision, shift = default_sweep(
        touched, standard, confidence, latents.mean.astype(float), moments, users
    )
    found = users.fold_in(events.histories(), scale, latents)
    actual = (
        found.interest,
        unpack(found.interest_covariance),
        found.taste,
        unpack(found.taste_unit_covariance),
        found.noise,
    )
    for mine, theirs in zip(
        (*actual, unpack(evidence.precision), evidence.shift), (*expected, precision, shift), strict=True
    ):
        np.testing.assert_allclose(mine, theirs, rtol=1e-3, atol=1e-4 * np.abs(theirs).max())


def test_the_objective_never_falls_while_the_priors_are_fixed():
    *_, events = feedback_data()
    scale, users, latents = random_start(events)
    users = replace(users, taste_by_covariate=0 * users.taste_by_covariate)
    feedback = Feedback(users, scale, np.arange(ITEMS, dtype=np.int32), 0.06, learn_priors=False)
    trace = run_em([feedback, Ridge(1.0)], RowsInMemory([Block([EventShard([events]), None], latents)]), sweeps=25)
    gains = np.diff(trace.objective[1:])
    assert gains.min() > -1e-5 * abs(trace.objective[-1])
    assert gains.sum() > 1


def test_the_papers_method_is_algorithm_1(monkeypatch):
    monkeypatch.setattr(rated, "PAPER_SWEEPS", 6)
    _, stars, events = feedback_data(unrated=0)
    flags = np.random.default_rng(3).random((ITEMS, 3)) < 0.5
    flags[~flags.any(axis=1), 0] = True
    facts = [ItemFacts(genres=[genre for genre, has in zip("abc", row, strict=True) if has]) for row in flags]
    model = fit_model(EventShard([events]), facts, Settings(3, "paper")).factors
    expected = algorithm_1(random_latents(ITEMS, 3, 0)[:, 1:].astype(float), stars.T, flags.astype(float), 6)
    np.testing.assert_allclose(model.items.means[:, 1:], expected, atol=2e-3)


def test_each_item_is_regressed_on_its_nearest_neighbours():
    touched, stars, events = feedback_data()
    scale = count_feedback(EventShard([events]), ITEMS).scale
    matrix = touched * np.where(stars < scale.liked_from, 0.4, 1)
    gram, everything = matrix.T @ matrix, np.arange(ITEMS)
    cosine = gram / np.sqrt(np.outer(gram.diagonal() + 10, gram.diagonal() + 10)) * (1 - np.eye(ITEMS))
    weights, closeness = neighbours.Neighbours.fit(events.histories(), scale, ITEMS).between(everything, everything)
    for item in everything:
        chosen = np.flatnonzero(closeness[item])
        assert len(chosen) == min(neighbours.MOST_NEIGHBOURS, np.count_nonzero(cosine[item]))
        assert cosine[item, chosen].min() >= np.delete(cosine[item], chosen).max() - 1e-6
        together = gram[chosen, item]
        expected = np.linalg.solve(
            gram[np.ix_(chosen, chosen)] + 15 * np.eye(len(chosen)), together**2 / (together + 2)
        )
        np.testing.assert_allclose(weights[item, chosen], expected, atol=1e-5)


def test_the_sample_is_bounded_and_does_not_depend_on_the_users_order(monkeypatch):
    monkeypatch.setattr(counts, "SAMPLE_ENTRIES_AN_ITEM", 1)
    monkeypatch.setattr(counts, "SAMPLE_ENTRIES", 300)
    *_, events = feedback_data()
    shards = EventShard([events]), EventShard(list(events.take(np.arange(USERS)[::-1]).spans(9)))
    first, second = (sample_users(shard, count_feedback(shard, ITEMS)) for shard in shards)
    assert 100 < len(first.items) < 500
    assert sorted(first.items) == sorted(second.items)

"""Splits, metrics, baselines and tuning, on worked cases and synthetic data."""

from dataclasses import replace

import numpy as np
import pytest

from mmfa_core import InputError
from mmfa_core.evaluation import baselines, cramer_rao, tune
from mmfa_core.evaluation.metrics import Answers, Holdout
from mmfa_core.evaluation.splits import split
from mmfa_core.recommender import Events, EventShard
from mmfa_core.recommender.data.inputs import read_inputs
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.settings import Settings, Weights
from tests.support import two_tastes


def log(*items_by_user, **columns):
    users = [user for user, items in enumerate(items_by_user) for _ in items]
    return Events.of_entries(users, np.concatenate(items_by_user), len(items_by_user), **columns)


def pairs(events):
    return set(zip(events.users, events.items, strict=True))


@pytest.mark.parametrize("kind", ["warm", "cold"])
def test_a_random_split_is_a_60_20_20_partition_that_keeps_a_pairs_events_together(kind):
    once = read_inputs(*two_tastes()).events
    events = Events.of_entries(np.tile(once.users, 2), np.tile(once.items, 2), len(once))
    _, *parts = split(events, kind)
    assert set().union(*map(pairs, parts)) == pairs(events)
    assert sum(len(pairs(part)) for part in parts) == len(pairs(events))
    np.testing.assert_allclose([len(part.items) / len(events.items) for part in parts], [0.6, 0.2, 0.2], atol=0.03)
    assert set(parts[0].items).isdisjoint(parts[2].items) == (kind == "cold")


def test_a_split_by_time_holds_out_the_latest_fifth_and_trains_on_what_has_no_time():
    parts = split(log(range(11), times=[*range(10, 0, -1), np.nan]), "time")
    assert (parts.test.items.tolist(), len(parts.train.items)) == ([1, 0], 9)


def test_leaving_the_last_out_takes_a_whole_basket_and_never_all_of_a_user():
    parts = split(log([5, 6, 7], [], [1, 2], [3, 4], times=[1, 2, 2, 9, 9, np.nan, 0]), "last")
    assert pairs(parts.test) == {(0, 6), (0, 7), (3, 4)}
    assert pairs(parts.train) == {(0, 5), (2, 1), (2, 2), (3, 3)}


@pytest.mark.parametrize(("kind", "cause"), [("time", "timestamps"), ("replay", "timestamps"), ("later", "one of")])
def test_an_impossible_split_says_why(kind, cause):
    with pytest.raises(InputError, match=cause):
        split(log(range(10)), kind)


def test_the_metrics_on_a_worked_case():
    train, test = log([38, 39], ratings=[1, 5]), log(range(12), ratings=[5, 5, *[1] * 10])
    preference, lists = np.array([9, -1, *[0] * 10]), np.array([[20, 1, *range(21, 28), -1]])
    answers = Answers(Prediction(np.full(12, 2.0), np.ones(12)), preference, lists)
    metrics, second = Holdout(train, test, np.ones(40, bool)).metrics(answers), 1 / np.log2(3)
    expected = {"mse": 28 / 12, "rated_recall": 0.5, "recall": 0.5, "ndcg": second / (1 + second), "coverage": 9 / 40}
    assert {name: estimate.value for name, estimate in metrics.items()} == pytest.approx(expected)


def test_a_repeat_is_relevant_only_with_repeats_and_a_returned_item_never():
    holdout = Holdout(log([0]), log([0, 1, 1, 2, 2], weights=[1, 1, 1, 1, -0.5]), np.ones(3, bool))
    lists = np.array([[0, 1, 2]])
    assert holdout.hits(lists).tolist() == [[False, True, False]]
    assert replace(holdout, repeats=True).hits(lists).tolist() == [[True, True, False]]


def test_the_baselines_on_a_worked_case():
    """Item 3 has the most users, 4 the latest event, and the first user had 1 twice, then 0, and disliked 2."""
    train = log([1, 1, 0, 2], [3, 0], [3], [3, 4], [4], times=[*range(9), 8], weights=[1, 1, 1, -1, *[1] * 6])
    holdout = Holdout(train, log([5], [], [], [], []), np.ones(6, bool))
    assert baselines.most_popular(holdout).lists[0, :4].tolist() == [3, 4, 5, -1]
    assert baselines.trending(holdout).lists[0, :4].tolist() == [4, 3, 5, -1]
    assert baselines.own_favourites(replace(holdout, repeats=True)).lists[0, :6].tolist() == [1, 0, 4, 3, 5, -1]
    assert set(baselines.chance(holdout).lists[0]) == {3, 4, 5, -1}


def test_tuning_leaves_a_bad_weight_and_says_why():
    inputs = read_inputs(*two_tastes(users=400))
    start = Settings(4, weights=Weights(neighbour_weight=30.0))
    weights, record = tune(EventShard([inputs.events]), inputs.facts, start, lambda share: None)
    assert weights != start.weights
    assert not any("not searched" in reason for reason in record["reasons"].values())
    assert record["ndcg"] > record["trials"][0]["ndcg"]
    assert any("validation NDCG@10 went from" in reason for reason in record["reasons"].values())


def test_the_gaussian_information_is_the_variance_of_the_score_function():
    rng = np.random.default_rng(0)
    scores, means, roots = rng.normal(size=2), rng.normal(size=(3, 2)), rng.normal(size=(3, 2, 2))
    covariances = roots @ roots.transpose(0, 2, 1)
    draws = means @ scores + np.sqrt(scores @ covariances @ scores + 0.5) * rng.normal(size=(200_000, 3))

    def log_density(at):
        total = at @ covariances @ at + 0.5
        return -0.5 * np.sum((draws - means @ at) ** 2 / total + np.log(total), axis=1)

    gradients = np.array(
        [(log_density(scores + step) - log_density(scores - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    )
    found = cramer_rao.gaussian_information(scores, means, covariances, np.full(3, 0.5))
    np.testing.assert_allclose(found, np.cov(gradients), atol=0.03 * found.max())


def test_algorithm_2_with_known_loadings_is_the_multinomials_own_information():
    rng = np.random.default_rng(0)
    scores, loadings = np.array([0.3, -0.5]), rng.normal(size=(4, 2))
    chances = np.exp(loadings @ scores) / (1 + np.exp(loadings @ scores).sum())
    expected = 40 * loadings.T @ (np.diag(chances) - np.outer(chances, chances)) @ loadings
    found = cramer_rao.multinomial_information(scores, 40, np.tile(loadings, (2000, 1, 1)), rng)
    np.testing.assert_allclose(found, expected, atol=0.1 * expected.max())
    assert cramer_rao.bound(np.diag([2, 4])) == 0.75
    assert cramer_rao.bound(np.ones((2, 2))) == np.inf


def test_a_change_of_basis_is_undone_and_an_error_is_not_shrunk():
    rng = np.random.default_rng(0)
    scores, error, loadings, basis = (rng.normal(size=(rows, 3)) for rows in (50, 50, 9, 3))
    found = cramer_rao.in_true_basis((scores + error) @ basis, loadings @ np.linalg.inv(basis).T, loadings)
    np.testing.assert_allclose(found, scores + error, atol=1e-9)

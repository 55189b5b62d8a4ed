import numpy as np
import pytest

from mmfa_core import InputError
from mmfa_core.evaluation import cramer_rao
from mmfa_core.evaluation.metrics import Answers, Holdout
from mmfa_core.evaluation.splits import split
from mmfa_core.evaluation.tuning import tune
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.population import Shard
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender.data.inputs import read_inputs
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.settings import Settings, Weights
from tests.support import two_tastes


def pairs(histories):
    return set(zip(histories.users, histories.items, strict=True))


@pytest.mark.parametrize("mode", ["warm", "cold"])
def test_a_split_is_a_60_20_20_partition(mode):
    histories = read_inputs(*two_tastes()).histories
    _, *parts = split(histories, mode, 0)
    assert set().union(*map(pairs, parts)) == pairs(histories)
    np.testing.assert_allclose([len(part.items) / len(histories.items) for part in parts], [0.6, 0.2, 0.2], atol=0.03)
    assert set(parts[0].items).isdisjoint(parts[2].items) == (mode == "cold")


def test_a_split_by_time_holds_out_the_latest():
    histories = Histories.of_one(np.arange(10), np.ones(10))
    assert split(histories, "time", 0, np.arange(10.0)[::-1]).test.items.tolist() == [0, 1]
    with pytest.raises(InputError, match="timestamp"):
        split(histories, "time", 0, np.full(10, np.nan))


def test_the_measures_on_a_worked_case():
    held_out = Histories.of_one(np.arange(12), [5, 5, *[1] * 10])
    holdout = Holdout(Histories.of_one([], []), held_out, np.ones(40, bool), RatingSummary(3, 1, 1, 5))
    preference, lists = np.array([9, -1, *[0] * 10]), np.array([[20, 1, *range(21, 28), -1]])
    figures = holdout.figures(Answers(Prediction(np.full(12, 2.0), np.ones(12)), preference, lists))
    second = 1 / np.log2(3)
    expected = {"mse": 28 / 12, "rated_recall": 0.5, "recall": 0.5, "ndcg": second / (1 + second), "coverage": 9 / 40}
    assert {name: figure.value for name, figure in figures.items()} == pytest.approx(expected)


def test_tuning_leaves_a_bad_weight_and_says_why():
    inputs = read_inputs(*two_tastes(users=400))
    start = Settings(4, weights=Weights(neighbour_weight=30.0))
    weights, record = tune(Shard([inputs.histories]), inputs.facts, start, lambda share: None)
    assert weights != start.weights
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

"""Accuracy on the real MovieLens ratings of the demo."""

import numpy as np
import pytest

from mmfa.datasets.known.demo import load_demo
from mmfa_core.evaluation.baselines import most_popular
from mmfa_core.evaluation.metrics import Holdout
from mmfa_core.evaluation.scenarios import by_first_ratings, by_history_length
from mmfa_core.evaluation.splits import split
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.inputs import read_inputs
from mmfa_core.recommender.settings import Settings


@pytest.fixture(scope="module")
def inputs():
    return read_inputs(*load_demo())


@pytest.fixture(scope="module")
def warm(inputs):
    holdout = Holdout.of(split(inputs.events, "warm"), len(inputs.facts))
    return holdout, holdout.answers_of(holdout.fit(inputs.facts, Settings()))


def test_it_is_far_ahead_of_most_popular_with_honest_intervals(warm):
    holdout, answers = warm
    ours, popular = holdout.metrics(answers), holdout.metrics(most_popular(holdout))
    assert ours["ndcg"].value > 1.5 * popular["ndcg"].value
    assert ours["mse"].value < 0.8 * popular["mse"].value
    assert (
        0.87
        < np.mean(np.abs(holdout.held_out.ratings - answers.prediction.mean) < 1.645 * answers.prediction.sd)
        < 0.93
    )


def test_shuffled_side_information_costs_under_half_a_percent(inputs, warm):
    holdout = warm[0]
    shuffled = [inputs.facts[row] for row in np.random.default_rng(0).permutation(len(inputs.facts))]
    models = (holdout.fit(facts, Settings()) for facts in (shuffled, [ItemFacts()] * len(shuffled)))
    with_it, without = (holdout.mse(holdout.answers_of(model).prediction).value for model in models)
    assert with_it < 1.005 * without


def test_attributes_of_pure_noise_cost_under_half_a_percent(inputs, warm):
    holdout, answers = warm
    rng = np.random.default_rng(0)
    noisy = [
        item._replace(attributes={"a": rng.normal(), "b": f"{rng.integers(300)}", "c": rng.normal(size=16).tolist()})
        for item in inputs.facts
    ]
    model = holdout.fit(noisy, Settings())
    prediction = holdout.answers_of(model).prediction
    assert holdout.mse(prediction).value < 1.005 * holdout.mse(answers.prediction).value


def test_a_new_users_first_ratings_beat_most_popular_though_the_log_has_no_short_history(inputs):
    ndcg = by_history_length(inputs.events, inputs.facts, (1, 3, 5, 10))
    ours, popular = ndcg.pop(1)
    assert ours > 0.9 * popular
    assert all(ours > popular for ours, popular in ndcg.values())


def test_a_user_with_no_history_gets_ratings_as_good_as_the_items_means(inputs):
    events = inputs.events.without_times()
    is_new = events.users % 4 == 0
    holdout = Holdout(events.keep(~is_new), events.keep(is_new), np.ones(len(inputs.facts), bool))
    prediction = holdout.prediction_of(holdout.fit(inputs.facts, Settings()))
    assert holdout.mse(prediction).value < 1.01 * holdout.mse(most_popular(holdout).prediction).value


def test_a_cold_items_error_falls_as_its_first_ratings_arrive(inputs):
    errors = list(by_first_ratings(inputs.events, inputs.facts, (0, 1, 5, 20)).values())
    assert (np.diff(errors) < 0).all()

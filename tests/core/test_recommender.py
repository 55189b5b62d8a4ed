"""`Recommender` on synthetic data."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mmfa_core import InputError, Recommender
from mmfa_core.kernels.compiled import limit_threads
from mmfa_core.recommender.data.facts import release_year
from mmfa_core.recommender.factors import rated
from tests.support import two_tastes

METHODS = ["default", "paper"]


@pytest.fixture(scope="module")
def data():
    ratings, items = two_tastes()
    new = pl.DataFrame({"item": ["old", "new"], "release_date": ["1965", "2009"], "genres": [["drama"], ["Comedy"]]})
    return ratings, pl.concat([items, new], how="diagonal")


@pytest.fixture(scope="module")
def model(data):
    return Recommender().fit(*data)


def predictions(model, ratings):
    return model.predict(ratings["user"], ratings["item"]).mean


def test_a_simulated_model_is_recovered_with_honest_intervals():
    rng = np.random.default_rng(0)
    truth = 50 + 5 * rng.normal(size=(300, 3)) @ rng.normal(size=(3, 150)) + 3 * rng.normal(size=150)
    noisy, (user, item) = truth + 4 * rng.normal(size=truth.shape), np.indices(truth.shape)
    seen = rng.random(truth.shape) < 0.3
    model = Recommender().fit(pl.DataFrame({"user": user[seen], "item": item[seen], "rating": noisy[seen]}))
    predicted = model.predict(user[~seen], item[~seen])
    assert np.mean((predicted.mean - truth[~seen]) ** 2) < 0.05 * truth.var()
    assert 0.87 < np.mean(np.abs(predicted.mean - noisy[~seen]) < 1.645 * predicted.sd) < 0.94


@pytest.mark.parametrize("method", METHODS)
def test_two_taste_groups_get_different_lists(data, method):
    model = Recommender(method=method).fit(*data)
    warm = [f"m{n}" for n in range(60)]
    own = [int(entry.item[1:]) % 2 == n % 2 for n in range(20) for entry in model.recommend(f"u{n}", 5, warm)]
    assert np.mean(own) > 0.9


def test_cold_items_go_to_those_who_like_their_kind(model):
    assert [model.recommend(user, 1, ["old", "new"])[0].item for user in ("u0", "u1")] == ["old", "new"]
    predicted = model.predict(["u0", "u0"], ["old", "new"])
    assert predicted.mean[0] > predicted.mean[1] + 1


def test_a_list_is_sorted_whole_and_agrees_with_predict(model, data):
    rated = set(data[0].filter(user="u3")["item"])
    entries = model.recommend("u3", 1000)
    assert {entry.item for entry in entries} == set(data[1]["item"]) - rated
    assert [entry.score for entry in entries] == sorted((entry.score for entry in entries), reverse=True)
    assert model.recommend("u3", 4) == entries[:4]
    predicted = model.predict(["u3"] * len(entries), [entry.item for entry in entries])
    np.testing.assert_allclose([(entry.rating, entry.sd) for entry in entries], np.transpose(predicted), rtol=1e-5)


def test_unknown_users_and_items_are_typical_ones(model):
    assert model.recommend("nobody") == model.recommend("nobody else")
    assert len(model.recommend("nobody")) == 10
    assert model.recommend("u0", candidates=["nothing"]) == model.recommend("u0", candidates=[]) == []
    assert model.predict(["nobody"], ["nothing"]).mean[0] == pytest.approx((4.2 + 2) / 2, abs=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_neither_row_order_nor_threads_nor_the_kind_of_frame_matter(data, method):
    first = predictions(Recommender(method=method).fit(*data), data[0])
    with limit_threads(1):
        shuffled = (frame.sample(fraction=1, shuffle=True, seed=1).to_pandas() for frame in data)
        np.testing.assert_array_equal(predictions(Recommender(method=method).fit(*shuffled), data[0]), first)


def test_relabelling_ids_changes_nothing_that_matters(model, data):
    ratings, items = data
    renamed = ratings.with_columns(pl.col("user", "item").str.reverse())
    other = Recommender().fit(renamed, items.with_columns(pl.col("item").str.reverse()))
    assert np.abs(predictions(other, renamed) - predictions(model, ratings)).mean() < 0.02


def test_integers_stand_for_their_text_and_the_last_repeat_counts():
    ratings = pd.DataFrame({"user": [7, "007", 7, 8.0], "item": [1, 2, 1, 3], "rating": [1, 3, 5, 3]})
    model = Recommender().fit(ratings)
    assert {entry.item for entry in model.recommend("7")} == {entry.item for entry in model.recommend(7)} == {"2", "3"}
    assert {entry.item for entry in model.recommend("007")} == {"1", "3"}
    assert model.predict([7], [1]).mean[0] > 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factors", [1, 2, 50])
@pytest.mark.parametrize(
    ("users", "items", "ratings"),
    [
        ("a", "x", [4]),
        ("aaa", "xyz", [1, 3, 5]),
        ("abc", "xxx", [1, 3, 5]),
        ("aabb", "xyyz", [3] * 4),
        ("ab", "xy", [0, None]),
    ],
)
def test_degenerate_data_gives_finite_results(method, factors, users, items, ratings):
    catalogue = pl.DataFrame({"item": ["x", "cold"], "release_date": [1990, 3000], "genres": [["A"], None]})
    frame = pl.DataFrame({"user": list(users), "item": list(items), "rating": ratings})
    model = Recommender(factors, method=method).fit(frame, catalogue)
    assert np.isfinite(model.predict(["a", "?", "a"], ["x", "x", "cold"])).all()
    assert np.isfinite([entry[1:] for entry in model.recommend("a")]).all()


def test_plain_interactions_alone_are_enough(data):
    model = Recommender().fit(data[0].drop("rating"))
    assert (
        np.mean([int(entry.item[1:]) % 2 == n % 2 for n in range(20) for entry in model.recommend(f"u{n}", 5)]) > 0.85
    )
    with pytest.raises(InputError, match="needs rating values"):
        Recommender(method="paper").fit(data[0].drop("rating"))


def test_another_scale_only_scales_the_ratings(model, data):
    ratings, items = data
    other = Recommender().fit(ratings.with_columns(pl.col("rating") * 20), items)
    np.testing.assert_allclose(predictions(other, ratings), 20 * predictions(model, ratings), rtol=1e-3)


@pytest.mark.parametrize(
    ("ratings", "items", "cause"),
    [
        ({"item": ["x"], "rating": [1]}, None, "no column 'user'"),
        ({"user": [], "item": []}, None, "no ratings"),
        ({"user": ["a", None], "item": ["x", "y"]}, None, "user is missing in row 1"),
        ({"user": [1.5], "item": ["x"]}, None, "1.5"),
        ({"user": ["a"], "item": ["x"], "rating": ["five"]}, None, "'five' in row 0"),
        ({"user": ["a"], "item": ["x"], "rating": [np.inf]}, None, "inf in row 0"),
        ({"user": ["a"], "item": ["x"]}, {"title": ["X"]}, "no column 'item'"),
        ({"user": ["a"], "item": ["x"]}, {"item": ["x", "x"]}, "'x' more than once"),
        ({"user": ["a"], "item": ["x"]}, {"item": ["x"], "release_date": ["soon"]}, "item 'x': release_date 'soon'"),
    ],
)
def test_bad_input_is_named(ratings, items, cause):
    with pytest.raises(InputError, match=cause):
        Recommender().fit(pd.DataFrame(ratings), items and pd.DataFrame(items))


def test_bad_calls_are_named(model):
    for call, cause in [
        (lambda: Recommender(0), "factors"),
        (lambda: Recommender(method="best"), "method"),
        (lambda: Recommender().recommend("a"), "not been fitted"),
        (lambda: model.recommend("u0", -1), "n must"),
        (lambda: model.predict(["a"], ["x", "y"]), "pairs"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_a_release_date_in_any_form():
    assert {release_year(value) for value in (1995, 1995.0, "1995", "1995-07-01", datetime.date(1995, 7, 1))} == {
        1995.5
    }
    assert release_year("14 Mar 1995") == 1995.5
    assert release_year(None) is release_year(np.nan) is release_year("") is None


def test_a_date_far_ahead_is_placed_like_the_newest(data):
    late = pl.DataFrame({"item": ["soon", "far"], "release_date": ["2020", "2500"]})
    predicted = (
        Recommender(6).fit(data[0], pl.concat([data[1], late], how="diagonal")).predict(["u1"] * 2, late["item"])
    )
    assert predicted.mean[0] == pytest.approx(predicted.mean[1])


def test_early_sweeps_on_groups_of_the_users_cost_no_accuracy(monkeypatch):
    ratings, items = two_tastes(users=1000)
    is_test = pl.int_range(pl.len()) % 5 == 0

    def error(frame):
        model, test = Recommender(6).fit(frame.filter(~is_test), items), frame.filter(is_test)
        return np.mean((predictions(model, test) - test["rating"].to_numpy()) ** 2)

    whole = error(ratings)
    monkeypatch.setattr(rated, "_group_count", lambda counted: 4)
    assert error(ratings) != whole
    assert error(ratings) == pytest.approx(whole, rel=0.01)
    alike = pl.DataFrame({"user": list("aabbcc"), "item": list("xyxyxy")})  # they all fall in one group
    assert np.isfinite(Recommender(2).fit(alike).predict(["a"], ["x"])).all()

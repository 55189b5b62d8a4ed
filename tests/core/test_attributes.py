"""Further item attributes, on a synthetic catalogue whose two kinds only the attribute tells apart."""

import numpy as np
import polars as pl
import pytest

from mmfa_core import InputError, Recommender
from tests.support import two_tastes

ITEMS, FIRST_COLD = 100, 80
KIND = np.arange(ITEMS) % 2
NOISE = np.random.default_rng(0).normal(size=(ITEMS, 6))
TELLING = {
    "gaussian": 90 + 40 * KIND + 5 * NOISE[:, 0],
    "poisson": np.random.default_rng(0).poisson(1 + 9 * KIND),
    "bernoulli": KIND == 1,
    "categorical": [f"director {n % 6}" for n in range(ITEMS)],
    "tags": [[f"mood {n % 4}", f"other {n % 7}"] for n in range(ITEMS)],
    "embedding": (NOISE + 3 * KIND[:, None]).tolist(),
}


def cold_error(columns, **options):
    ratings, items = two_tastes(items=ITEMS)
    is_cold = pl.col("item").str.slice(1).cast(int) >= FIRST_COLD
    model = Recommender(8, **options).fit(ratings.filter(~is_cold), pl.DataFrame({"item": items["item"], **columns}))
    test = ratings.filter(is_cold)
    return np.mean((model.predict(test["user"], test["item"]).mean - test["rating"].to_numpy()) ** 2), model


@pytest.mark.parametrize("family", TELLING)
def test_each_family_is_inferred_and_improves_cold_start(family):
    error, model = cold_error({"extra": TELLING[family]})
    assert model.attributes == {"extra": family}
    assert error < 0.6 * cold_error({"extra": TELLING[family]}, attributes={"extra": "ignore"})[0]


def test_rescaling_a_number_changes_nothing():
    minutes = TELLING["gaussian"]
    assert cold_error({"runtime": minutes})[0] == pytest.approx(cold_error({"runtime": 6e4 * minutes - 5})[0], rel=1e-4)


def test_ids_are_left_out_and_free_text_is_read():
    columns = {
        "imdbId": np.arange(ITEMS) * 7,
        "code": [f"tt{n}" for n in range(ITEMS)],
        "plot": [f"a long story in which somebody does thing number {n % 9}" for n in range(ITEMS)],
        "format": ["film"] * ITEMS,
    }
    assert cold_error(columns)[1].attributes == dict.fromkeys(columns, "ignore") | {"plot": "text"}


@pytest.mark.parametrize("family", TELLING)
def test_any_family_survives_values_that_it_cannot_read(family):
    error, _ = cold_error(TELLING, attributes=dict.fromkeys(TELLING, family))
    assert np.isfinite(error)


def test_an_unknown_family_is_named():
    with pytest.raises(InputError, match=r"'extra'.*not 'normal'"):
        cold_error({"extra": KIND}, attributes={"extra": "normal"})

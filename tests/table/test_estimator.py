"""`MMFA` on synthetic tables."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from mmfa_core import MMFA, InputError
from tests.support import trips


@pytest.fixture(scope="module")
def model():
    return MMFA(4).fit(trips(1500))


def test_families_are_inferred_and_can_be_overridden(model):
    assert model.families_ == {
        "trip_id": "ignore",
        "distance": "skewed",
        "fare": "skewed",
        "warmth": "gaussian",
        "stops": "poisson",
        "airport": "bernoulli",
        "zone": "categorical",
    }
    chosen = {"fare": "exponential", "zone": "ignore"}
    assert MMFA(1, families=chosen).fit(trips(100)).families_.items() >= chosen.items()


def test_imputation_is_accurate_with_honest_uncertainty(model):
    test = trips(600, seed=1)
    filled, uncertainty = model.impute(test.with_columns(fare=None), return_uncertainty=True)
    error = (filled["fare"] - test["fare"]).to_numpy()
    assert np.mean(error**2) < 0.15 * test["fare"].var()
    assert 0.84 < np.mean(np.abs(error) < 1.645 * uncertainty["fare"].to_numpy()) < 0.97
    assert filled.drop("fare").equals(test.drop("fare"))
    assert uncertainty["distance"].sum() == 0


def test_a_label_is_known_however_its_accent_is_stored():
    frame = pl.DataFrame({"place": ["Caf\u00e9", "Bar", "Bar"] * 20, "bill": np.tile([1.0, 5, 6], 20)})
    rows = pl.DataFrame({"place": ["Caf\u00e9", "Cafe\u0301", "Cafe"], "bill": 1.0})
    composed, decomposed, unknown = MMFA(1).fit(frame).score_samples(rows)
    assert composed == pytest.approx(decomposed)
    assert unknown < composed - 1


def test_a_count_of_days_is_not_taken_for_the_seconds_of_a_date():
    frame = pl.DataFrame({"day": pl.Series(range(17_900, 17_940)).cast(pl.Date), "sold": np.arange(40.0) % 7 + 0.5})
    model = MMFA(1).fit(frame)
    assert model.score(frame.with_columns(pl.col("day").dt.epoch("s"))) == pytest.approx(model.score(frame))
    with pytest.raises(InputError, match="column 'day', row 0: 43478 is not a date"):
        model.score(frame.with_columns(day=43_478))


def test_a_link_between_two_columns_of_many_categories_is_found():
    rng = np.random.default_rng(0)
    start = rng.integers(0, 60, 3000)
    end = start // 10 * 10 + rng.integers(0, 10, 3000)
    frame = pl.DataFrame({"start": start, "end": end}).cast(pl.String)
    model = MMFA(6, components=6).fit(frame[:2500])
    guessed = model.impute(frame[2500:].with_columns(end=None))["end"].cast(int).to_numpy()
    assert np.mean(guessed // 10 == start[2500:] // 10) > 0.9
    assert model.score(frame[2500:]) > -2 * np.log(60) + 0.8


def test_an_unseen_category_counts_as_a_very_rare_one(model):
    row = trips(1, seed=2)
    usual, unseen, missing = (
        model.score(row.with_columns(zone=pl.lit(zone))) for zone in (row["zone"][0], "moon", None)
    )
    assert -30 < unseen - missing < usual - missing - 3


def test_anomalies_follow_the_validation_quantile_and_name_their_columns(model):
    test = trips(400, seed=3)
    planted = test.with_columns(
        warmth=test["warmth"].scatter(7, 90), fare=test["fare"].scatter(9, 40 * test["fare"][9])
    )
    odd = model.anomalies(planted, trips(1000, seed=4), quantile=0.05)
    assert 8 <= odd.height <= 36
    named = dict(odd.head(2).select("row", "columns").iter_rows())
    assert named[7] == ["warmth"]
    assert "fare" in named[9]


def test_a_rows_results_do_not_depend_on_the_others(model):
    test = trips(50, seed=5)
    np.testing.assert_allclose(model.score_samples(test)[:3], model.score_samples(test[:3]), rtol=1e-9)
    assert model.transform(test[:0]).shape == (0, 4)
    assert model.score(test.clear(1)) == pytest.approx(0, abs=1e-6)


def test_a_frame_comes_back_as_the_kind_that_went_in():
    frame = trips(200).to_pandas().set_axis(range(1000, 1200))
    frame = frame.assign(zone=frame["zone"].astype("category"), day=pd.date_range("2020-01-01", periods=200, tz="CET"))
    frame = frame.astype({"airport": "boolean", "stops": "Int64"})
    hidden = frame.mask(_gaps(frame))
    model = MMFA(2).fit(hidden)
    filled = model.impute(hidden)
    assert not filled.isna().any(axis=None)
    assert filled["zone"].dtype == "category"
    assert filled["day"].between(frame["day"].min(), frame["day"].max()).all()
    assert filled.index.equals(frame.index)
    assert model.transform(hidden).index.equals(frame.index)
    assert isinstance(model.anomalies(hidden), pd.DataFrame)
    array = frame[["distance", "fare"]].to_numpy()
    assert isinstance(MMFA(1).fit(array).impute(array), np.ndarray)


def _gaps(frame):
    return (np.random.default_rng(0).random(frame.shape) < 0.1) & (frame.columns != "trip_id")


def test_every_kind_of_cell_can_be_imputed():
    frame = pl.DataFrame(
        {
            "date": [datetime.date(2020, 1, 1 + n) for n in range(20)],
            "time": [datetime.time(n) for n in range(20)],
            "wait": [datetime.timedelta(minutes=n) for n in range(20)],
            "counts": [[n, 3] for n in range(20)],
            "heading": [[np.cos(n / 9), np.sin(n / 9)] for n in range(20)],
            "code": [n // 10 for n in range(20)],
            "constant": [2.5] * 20,
        }
    )
    model = MMFA(2, families={"code": "categorical"}).fit(frame)
    filled = model.impute(pl.concat([frame, frame.clear(1)]))
    assert filled.null_count().sum_horizontal().item() == 0
    assert filled.drop("counts").schema == frame.drop("counts").schema
    assert filled["constant"][-1] == 2.5


def test_it_works_in_scikit_learn():
    frame = trips(300).to_pandas()
    assert clone(MMFA(3, families={"fare": "gaussian"})).get_params()["families"] == {"fare": "gaussian"}
    pipeline = make_pipeline(MMFA(2), LogisticRegression()).fit(frame.drop(columns="airport"), frame["airport"])
    assert pipeline.score(frame.drop(columns="airport"), frame["airport"]) > 0.85
    grid = {"families": [{"stops": "poisson"}, {"stops": "binomial(1000)"}]}
    assert GridSearchCV(MMFA(2), grid, cv=2).fit(frame).best_index_ == 0


@pytest.mark.parametrize("criterion", ["bic", "validation"])
def test_the_number_of_factors_is_found(criterion):
    rng = np.random.default_rng(0)
    model = MMFA(criterion, components=1).fit(
        rng.normal(size=(1000, 3)) @ rng.normal(size=(3, 14)) + rng.normal(size=(1000, 14))
    )
    assert model.factors_ == 3


@pytest.mark.filterwarnings("ignore::mmfa_core.ConvergenceWarning", "ignore:.*does not inherit from")
def test_scikit_learns_estimator_checks_pass():
    """Only the check of other array libraries is skipped, by scikit-learn: MMFA's kernels take NumPy's alone."""
    results = check_estimator(MMFA(2, max_sweeps=5), on_skip=None)
    assert {result["check_name"] for result in results if result["status"] != "passed"} <= {"check_array_api_input"}

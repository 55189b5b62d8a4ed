"""Synthetic tables on which steps that no bound holds could swing, stall or overflow."""

import numpy as np
import polars as pl
import pytest

from mmfa_core import MMFA
from mmfa_core.engine.latents import Latents
from mmfa_core.engine.loop import LeanBlock
from mmfa_core.modalities.categorical import Categorical
from mmfa_core.modalities.mixture import MixturePrior
from mmfa_core.modalities.poisson import Poisson


def test_a_count_settles_in_the_component_that_made_it():
    counts = np.array([1.0, 20, 400, 8000])
    prior = MixturePrior(np.full(4, 0.25), np.log(counts)[:, None], np.full((4, 1, 1), 1e-4))
    poisson = Poisson.start(1, 2)
    poisson.loadings[0, 1] = 1
    rows = LeanBlock([counts[:, None], None], 4, np.array([1.0, 4.5]), rough_update=prior.merged().posterior)
    shares = rows.settled([poisson, prior], prior.posterior).latents.shares
    np.testing.assert_array_equal(shares.argmax(axis=1), np.arange(4))


def test_a_row_whose_label_is_nearly_certain_comes_to_rest():
    prior, labels = MixturePrior.standard(2), Categorical.start(8, 3)
    labels.loadings[:, 1:] = 4 * np.random.default_rng(0).normal(size=(8, 2))
    blocks = (LeanBlock([np.arange(8), None], 8, np.array([1.0, 0, 0]), 0, rounds) for rounds in (60, 61))
    np.testing.assert_allclose(
        *(rows.settled([labels, prior], prior.posterior).latents.mean for rows in blocks), atol=0.01
    )


def test_a_rare_label_is_not_thrown_at_the_rows_where_it_was_unlikely():
    rng = np.random.default_rng(0)
    scores, labels = Latents.at(rng.normal(size=(2000, 2))), Categorical.start(2, 3)
    labels.loadings[1] = -20, 8, 0
    before = labels.natural_parameter(scores)[0]
    labels.update(labels.statistics((scores.mean[:, 2] > 2).astype(np.int32), scores))
    moved = (labels.natural_parameter(scores)[0] - before)[:, 1]
    assert 0.1 < np.sqrt(np.mean(moved**2)) < 0.3


def storms(seed):
    rng = np.random.default_rng(seed)
    wind, spikes = rng.normal(size=1500), rng.standard_cauchy((1500, 3)) * (rng.random((1500, 3)) < 0.02)
    return pl.DataFrame(np.column_stack([wind, spikes]), ["wind", "a", "b", "c"]).with_columns(
        wrecks=rng.poisson(0.02 * np.exp(wind)),
        reach=rng.poisson(60 * np.exp(0.3 * rng.normal(size=1500))) * (wind > 0.7),
    )


@pytest.mark.parametrize("family", ["poisson", "exponential"])
@pytest.mark.parametrize("seed", range(3))
def test_amounts_survive_rows_far_out_and_runs_of_zeros(family, seed):
    frame = storms(seed).with_columns(pl.col("reach") + (family == "exponential"))
    model = MMFA(families={"reach": family, "wrecks": "poisson", **dict.fromkeys("abc", "gaussian")}).fit(frame[:1200])
    assert model.objective_[-1] > max(model.objective_) - 0.5
    assert model.impute(frame[1200:].with_columns(reach=None))["reach"].max() <= frame["reach"].max()


def test_whole_numbers_from_zero_are_counts_only_if_they_vary_like_counts():
    rng = np.random.default_rng(0)
    frame = (
        storms(0)
        .select("reach")
        .with_columns(
            visits=rng.poisson(2, 1500), bid=rng.choice([0, 2, 5, 20], 1500), stars=rng.binomial(4, 0.7, 1500)
        )
    )
    families = MMFA(1, components=1).fit(frame).families_
    assert families == {"reach": "skewed", "visits": "poisson", "bid": "levels", "stars": "levels"}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("far", ["wind", "wrecks", "cost"])
def test_a_row_however_far_out_is_scored_as_odd_and_filled(far):
    rng = np.random.default_rng(0)
    frame = storms(0).select("wind", "wrecks")
    wind = frame["wind"].to_numpy()
    frame = frame.with_columns(
        cost=rng.exponential(np.exp(wind)), side=np.where(wind > 0, "east", "west"), grade=wind.round(), named=wind > 1
    )
    model = MMFA(2, families={"wrecks": "poisson", "cost": "exponential", "grade": "levels"}).fit(frame)
    sizes = np.array([1e3, 1e4, 1e6, 1e9 if far == "wrecks" else 1e100])
    odd = frame[:8].with_columns(pl.Series(far, np.append(sizes, -sizes if far == "wind" else sizes)))
    scores = model.score_samples(odd)
    assert np.isfinite(scores).all()
    assert scores.max() < np.quantile(model.score_samples(frame), 0.01)
    for table in model.impute(odd.with_columns(side=None, grade=None), return_uncertainty=True):
        assert table["grade"].is_finite().all()
        assert table["side"].null_count() == 0


def test_a_few_zeros_among_large_counts_do_not_set_the_fit_swinging():
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=(3000, 3))
    frame = pl.DataFrame(np.repeat(hidden, 3, axis=1) + 0.1 * rng.normal(size=(3000, 9)))
    is_windy = rng.random(3000) > 0.05
    frame = frame.with_columns(
        bearing=10 * rng.integers(1, 37, 3000) * is_windy,
        birds=rng.poisson(50 * np.exp(hidden[:, 1])) * (rng.random(3000) > 0.2),
    )
    model = MMFA(families={"bearing": "poisson", "birds": "poisson"}).fit(frame)
    assert np.diff(model.objective_).min() > -0.05

"""One contract for every family."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.special import expit, softmax

from mmfa_core import MMFA, InputError
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.kernels.packed import pack, unpack
from mmfa_core.modalities.multinomial import Multinomial
from mmfa_core.table.layout import Layout
from mmfa_core.table.sources import TableSource

FACTORS = 2


def draw(family, natural, rng):
    """Cells from (rows, 4) natural parameters."""
    first = natural[:, 0]
    match family:
        case "gaussian":
            return first + 0.5 * rng.normal(size=len(first))
        case "student":
            return first + 0.4 * rng.standard_t(4, len(first))
        case "skewed":
            return np.exp(0.6 * first + 0.3 * rng.normal(size=len(first)))
        case "bernoulli":
            return rng.random(len(first)) < expit(2 * first)
        case "binomial(10)":
            return rng.binomial(10, expit(first))
        case "poisson":
            return rng.poisson(np.exp(1 + 0.7 * first))
        case "exponential":
            return rng.exponential(np.exp(first))
        case "categorical" | "levels":
            return rng.multinomial(1, softmax(1.5 * natural, axis=1)).argmax(axis=1)
        case "multinomial":
            return rng.multinomial(12, softmax(natural, axis=1)).tolist()
    angles = rng.vonmises(np.arctan2(natural[:, 1], first), 2 * np.hypot(first, natural[:, 1]))
    return np.column_stack([np.cos(angles), np.sin(angles)]).tolist()


NAMES = (
    "gaussian student skewed bernoulli binomial(10) poisson exponential categorical levels multinomial von_mises_fisher"
)
CASES = [(family, False) for family in NAMES.split()] + [
    (name, True) for name in ("gaussian", "categorical", "multinomial")
]
every_family = pytest.mark.parametrize(("family", "is_paper"), CASES)


def simulate(family, rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    latents = rng.normal(size=(rows, FACTORS))
    cells = {f"c{n}": draw(family, latents @ rng.normal(0, 0.8, (FACTORS, 4)), rng) for n in range(columns)}
    return pl.DataFrame(cells), latents


def one_modality(family, is_paper):
    """With arbitrary loadings, and its data, whose first cell is missing."""
    frame = simulate(family, 40, 1)[0]
    layout = Layout.fit(TableSource.of(frame), {"c0": family}, is_paper)
    (modality,), rng = layout.modalities(FACTORS, is_paper), np.random.default_rng(1)
    modality.loadings = rng.normal(0, 0.3, modality.loadings.shape)
    with_gap = pl.concat([frame.clear(1), frame.slice(1)])
    return modality, layout.encode(with_gap, np.float64)[0], rng.normal(size=(40, FACTORS))


def evidence_at(modality, data, latents):
    evidence = Evidence.none(len(latents.mean), FACTORS + 1, np.float64)
    modality.add_evidence(data, latents, evidence)
    return unpack(evidence.precision), evidence.shift


@every_family
def test_the_evidence_has_the_slope_of_the_log_likelihood(family, is_paper):
    modality, data, points = one_modality(family, is_paper)
    precision, shift = evidence_at(modality, data, Latents.at(points))
    slope = (shift - np.einsum("nkl,nl->nk", precision, Latents.at(points).mean))[:, 1:]
    for factor, step in enumerate(1e-5 * np.eye(FACTORS)):
        up, down = (modality.log_likelihoods(data, Latents.at(points + sign * step)) for sign in (1, -1))
        np.testing.assert_allclose(slope[:, factor], (up - down) / 2e-5, atol=1e-4)
    assert not precision[0].any()
    assert modality.log_likelihoods(data, Latents.at(points))[0] == 0


@every_family
def test_the_expected_log_likelihood_is_a_lower_bound(family, is_paper):
    modality, data, points = one_modality(family, is_paper)
    spread = Latents.at(points)
    spread.moments[:] += pack(np.diag([0, 1.0, 1.0]))
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    expected = sum(
        weights[i]
        * weights[j]
        / weights.sum() ** 2
        * modality.log_likelihoods(data, Latents.at(points + nodes[[i, j]]))
        for i, j in np.ndindex(12, 12)
    )
    assert (modality.log_likelihoods(data, spread) <= expected + 1e-4).all()


@pytest.mark.parametrize(
    ("family", "is_paper"),
    [case for case in CASES if case[1] or case[0] in ("student", "bernoulli", "binomial(10)", "von_mises_fisher")],
)
def test_a_quadratic_bound_stays_below_the_log_likelihood_everywhere(family, is_paper):
    modality, data, points = one_modality(family, is_paper)
    precision, shift = evidence_at(modality, data, Latents.at(points))

    def gap(at):
        z = Latents.at(at).mean
        quadratic = np.vecdot(shift, z) - np.einsum("nk,nkl,nl->n", z, precision, z) / 2
        return modality.log_likelihoods(data, Latents.at(at)) - quadratic

    for reach in (0.1, 1, 10):
        assert (gap(points + reach * np.random.default_rng(2).normal(size=points.shape)) >= gap(points) - 1e-6).all()


@every_family
@pytest.mark.filterwarnings("ignore::mmfa_core.ConvergenceWarning")
def test_simulated_scores_are_recovered(family, is_paper):
    frame, truth = simulate(family, 400, 24)
    options = {"method": "paper", "penalty": 0.1} if is_paper else {}
    found = MMFA(FACTORS, families=dict.fromkeys(frame.columns, family), **options).fit_transform(frame).to_numpy()
    _, residual, *_ = np.linalg.lstsq(np.column_stack([np.ones(len(found)), found]), truth)
    assert residual.sum() < 0.25 * truth.size


@pytest.mark.parametrize("family", ["gaussian", "student", "bernoulli", "binomial(10)", "von_mises_fisher"])
@pytest.mark.filterwarnings("ignore::mmfa_core.ConvergenceWarning")
def test_the_objective_never_falls_under_a_true_bound(family):
    frame, _ = simulate(family, 200, 6)
    objective = (
        MMFA(FACTORS, families=dict.fromkeys(frame.columns, family), tolerance=0, max_sweeps=30).fit(frame).objective_
    )
    assert all(later > earlier - 1e-4 for earlier, later in pairwise(objective))
    assert objective[-1] > objective[0]


@pytest.mark.parametrize(
    ("family", "distribution"),
    [
        ("gaussian", stats.norm(300, 20)),
        ("exponential", stats.expon(scale=50)),
        ("poisson", stats.poisson(4)),
        ("binomial(10)", stats.binom(10, 0.3)),
        ("von_mises_fisher", stats.vonmises(3, 1)),
        ("skewed", stats.lognorm(0.4, scale=30)),
    ],
)
def test_the_score_is_a_log_density_of_the_cells_themselves(family, distribution):
    values = distribution.rvs(2000, random_state=0)
    truth = (distribution.logpmf if hasattr(distribution, "pmf") else distribution.logpdf)(values).mean()
    frame = pl.DataFrame({"x": values})
    model = MMFA(1, families={"x": family}, components=1).fit(frame)
    assert model.score_samples(frame, original_units=True).mean() == pytest.approx(truth, abs=0.05)


def test_proposition_1_is_the_dense_posterior():
    rng, categories, size = np.random.default_rng(0), 5, 3
    root, shift = rng.normal(size=(9, size)), rng.normal(size=(categories - 1, size))
    modality = Multinomial.start(categories, size)
    modality.update({"gram": pack(root.T @ root), "shift": shift})
    curvature = (np.eye(categories - 1) - 1 / categories) / 2
    covariance = np.linalg.inv(np.kron(curvature, root.T @ root) + np.eye(shift.size))
    compact = np.kron(np.eye(categories - 1), modality.own) + np.kron(np.ones_like(curvature), modality.shared)
    mean = covariance @ shift.ravel()
    np.testing.assert_allclose(compact, covariance, atol=1e-12)
    np.testing.assert_allclose(modality.loadings.ravel(), mean)
    divergence = (np.trace(covariance) + mean @ mean - len(mean) - np.linalg.slogdet(covariance)[1]) / 2
    assert modality.divergence() == pytest.approx(divergence)


@pytest.mark.parametrize(
    ("family", "cells"),
    [
        ("gaussian", ["1", "2", "three"]),
        ("gaussian", [1.0, 2.0, np.inf]),
        ("bernoulli", [0, 1, 2]),
        ("binomial(3)", [0, 3, 4]),
        ("poisson", [0.0, 1.0, 1.5]),
        ("exponential", [1, 2, -1]),
        ("levels", ["1", "2", "x"]),
        ("multinomial", [[1, 2], [0, 1], [1, -1]]),
        ("multinomial", [[1, 2], [0, 1], [1, 1, 1]]),
        ("von_mises_fisher", [[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]),
    ],
)
def test_a_value_that_its_family_cannot_hold_is_named(family, cells):
    frame = pl.DataFrame({"x": cells})
    with pytest.raises(InputError, match="column 'x', row 2"):
        MMFA(families={"x": family}).fit(frame)
    fitted = MMFA(1, families={"x": family}, tolerance=0.1).fit(frame.head(2))
    with pytest.raises(InputError, match="column 'x', row 2"):
        fitted.score_samples(frame)

"""The paper's simulation: the scores' MSE beside the Cramér–Rao bound, and the likelihood by iteration.

The bound is for an estimator that knows the loadings' distribution and the noise, where a fit has to learn them from
100 rows. So two estimators that are given the true loadings show how much of the gap is due to what.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize, stats
from scipy.special import log_softmax, softmax

from benchmarks.measuring import print_table
from mmfa_core.arrays import Floats
from mmfa_core.engine.latents import Latents, paper_latents
from mmfa_core.engine.loop import Block, LeanBlock, RowsInMemory, run_em
from mmfa_core.evaluation import cramer_rao
from mmfa_core.kernels.packed import outer
from mmfa_core.modalities.gaussian import DEGREES, Gaussian, entry_variance
from mmfa_core.modalities.multinomial import Multinomial
from mmfa_core.modalities.prior import Ridge
from mmfa_core.recommender.factors.paper import PAPER_RIDGE, random_latents

ROWS, TEST_ROWS, COLUMNS, CATEGORIES, TRIALS, FACTORS, REALISATIONS = 100, 10, 5, 5, 40, 3, 2000
ITERATIONS, REPEATS = 100, 5
PAPER_ITERATIONS = 20  # by which the paper's MSE has settled
# The paper does not say how the true loadings and noise are drawn. Here the noise variance is 1, and each loading
# has a standard normal mean, with this variance around it.
LOADING_VARIANCE = 0.01
BOUNDS = "Bound, both modalities", "Bound, Gaussian alone", "Bound, multinomial alone"
ESTIMATORS = "True loadings and noise", "True loadings, the paper's noise prior", "The paper's method"


class Rows(NamedTuple):
    scores: Floats  # (rows, FACTORS): the truth
    numbers: Floats  # (rows, COLUMNS)
    counts: Floats  # (rows, CATEGORIES)

    @classmethod
    def draw(cls, count: int, loadings: Floats, rng: np.random.Generator) -> Rows:
        scores = rng.normal(size=(count, FACTORS))
        means, logits = natural_parameters(scores, loadings)
        return cls(scores, rng.normal(means), rng.multinomial(TRIALS, softmax(logits, axis=1)).astype(float))

    def mse(self, estimates: Floats) -> float:
        return float(np.mean(np.sum((estimates - self.scores) ** 2, axis=1)))

    def log_likelihood(self, means: Floats, logits: Floats, variances: Floats | float = 1.0) -> float:
        """For each row."""
        gaussian = stats.norm.logpdf(self.numbers, means, np.sqrt(variances)).sum(axis=1)
        return float(np.mean(gaussian + stats.multinomial.logpmf(self.counts, TRIALS, softmax(logits, axis=1))))


class Simulation(NamedTuple):
    bounds: Floats  # in the order of BOUNDS
    errors: Floats  # the MSE of each of the ESTIMATORS
    curves: Floats  # (ITERATIONS, 3): the fit's MSE, and its train and test log-likelihoods less the true model's


def natural_parameters(scores: Floats, loadings: Floats) -> tuple[Floats, Floats]:
    """The Gaussian columns' means, and the categories' logits, of which the last is 0."""
    natural = np.pad(scores @ loadings.T, ((0, 0), (0, 1)))
    return natural[:, :COLUMNS], natural[:, COLUMNS:]


def mean_bounds(truth: Floats, means: Floats, rng: np.random.Generator) -> Floats:
    covariances, rows = np.tile(LOADING_VARIANCE * np.eye(FACTORS), (COLUMNS, 1, 1)), []
    for scores in truth:
        drawn = rng.normal(means[COLUMNS:], np.sqrt(LOADING_VARIANCE), (REALISATIONS, CATEGORIES - 1, FACTORS))
        gaussian = cramer_rao.gaussian_information(scores, means[:COLUMNS], covariances, np.ones(COLUMNS))
        multinomial = cramer_rao.multinomial_information(scores, TRIALS, drawn, rng)
        rows.append([cramer_rao.bound(each) for each in (gaussian + multinomial, gaussian, multinomial)])
    return np.asarray(np.mean(rows, axis=0))


def most_likely_scores(rows: Rows, loadings: Floats, *, knows_noise: bool) -> Floats:
    """Given the true loadings, and either the true noise variance or the paper's estimate of each entry's."""

    def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
        means, logits = natural_parameters(flat.reshape(-1, FACTORS), loadings)
        errors, log_chances = means - rows.numbers, log_softmax(logits, axis=1)
        variances = np.ones_like(errors) if knows_noise else entry_variance(errors**2)
        gaussian = errors**2 / 2 if knows_noise else (DEGREES + 1) / 2 * np.log(variances)
        slopes = np.hstack([errors / variances, (TRIALS * np.exp(log_chances) - rows.counts)[:, :-1]])
        return gaussian.sum() - np.sum(rows.counts * log_chances), (slopes @ loadings).ravel()

    found = optimize.minimize(loss_and_gradient, np.zeros(rows.scores.size), jac=True, method="L-BFGS-B")
    return np.asarray(found.x.reshape(-1, FACTORS))


def fit_curves(train: Rows, test: Rows, loadings: Floats, seed: int) -> Floats:
    """Run the paper's method, which is not told the `loadings`: they only say in which basis to measure its error."""
    gaussian = Gaussian.start(COLUMNS, FACTORS + 1).as_in_paper()
    multinomial = Multinomial.start(CATEGORIES, FACTORS + 1)
    modalities, start = [gaussian, multinomial, Ridge(PAPER_RIDGE)], random_latents(ROWS, FACTORS, seed).astype(float)
    fitted = Block([train.numbers, train.counts, None], Latents(start, outer(start)))
    unseen = LeanBlock([test.numbers, test.counts, None], TEST_ROWS, np.zeros(FACTORS + 1))
    curves = []

    def gain(rows: Rows, latents: Latents) -> float:
        (means, spread), (logits, _) = gaussian.natural_parameter(latents), multinomial.natural_parameter(latents)
        own = rows.log_likelihood(means, logits, entry_variance((rows.numbers - means) ** 2 + spread))
        return own - rows.log_likelihood(*natural_parameters(rows.scores, loadings))

    def record(_: object) -> None:
        own_loadings = np.vstack([gaussian.loadings, multinomial.loadings])[:, 1:]  # the first is an unused intercept
        error = train.mse(cramer_rao.in_true_basis(fitted.latents.mean[:, 1:], own_loadings, loadings))
        curves.append(
            (error, gain(train, fitted.latents), gain(test, unseen.settled(modalities, paper_latents).latents))
        )

    run_em(modalities, RowsInMemory([fitted]), sweeps=ITERATIONS, update=paper_latents, on_sweep=record)
    return np.array(curves)


def simulate(seed: int) -> Simulation:
    rng = np.random.default_rng(seed)
    means = rng.normal(size=(COLUMNS + CATEGORIES - 1, FACTORS))
    loadings = rng.normal(means, np.sqrt(LOADING_VARIANCE))
    train, test = Rows.draw(ROWS, loadings, rng), Rows.draw(TEST_ROWS, loadings, rng)
    curves = fit_curves(train, test, loadings, seed + 100)
    informed = [train.mse(most_likely_scores(train, loadings, knows_noise=knows)) for knows in (True, False)]
    return Simulation(
        mean_bounds(train.scores, means, rng), np.append(informed, curves[PAPER_ITERATIONS - 1, 0]), curves
    )


def plot(bounds: Floats, curves: Floats, target: Path) -> None:
    figure, iterations = Figure((9, 3.2), layout="constrained"), np.arange(ITERATIONS) + 1
    left, right = figure.subplots(1, 2)
    left.plot(iterations, curves[:, 0], label="MSE of the scores")
    for name, limit, colour in zip(BOUNDS, bounds, ("C3", "k", "C4"), strict=True):
        left.axhline(limit, color=colour, linestyle="--", label=name)
    right.plot(iterations, curves[:, 1:], label=["Train", "Test"])
    left.set(xlabel="Iteration", yscale="log", ylim=(None, 30))
    right.set(xlabel="Iteration", ylabel="Log-likelihood a row,\nless the true model's")
    left.legend(fontsize=8, loc="upper right")
    right.legend(fontsize=8)
    figure.savefig(target, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("cramer-rao.png"))
    target = parser.parse_args().plot
    bounds, errors, curves = map(np.array, zip(*map(simulate, range(REPEATS)), strict=True))
    ratios, usual_bounds, usual_curves = errors / bounds[:, :1], np.median(bounds, axis=0), np.median(curves, axis=0)
    print_table(BOUNDS, [usual_bounds])
    rows = [(name, np.median(own), own.min(), own.max()) for name, own in zip(ESTIMATORS, ratios.T, strict=True)]
    print_table(("MSE over the bound", "Median", "Lowest", "Highest"), rows)
    shown = (1, 5, PAPER_ITERATIONS, ITERATIONS)
    print_table(("Iteration", "MSE", "Train", "Test"), [(n, *usual_curves[n - 1]) for n in shown])
    plot(usual_bounds, usual_curves, target)


if __name__ == "__main__":
    main()

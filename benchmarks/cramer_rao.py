"""The paper's simulation: the scores' MSE beside the Cramér–Rao bound, and the likelihood by iteration."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import softmax

from benchmarks.measuring import print_table
from mmfa_core.arrays import Floats
from mmfa_core.engine.latents import Latents, paper_latents
from mmfa_core.engine.loop import Block, LeanBlock, RowsInMemory, run_em
from mmfa_core.evaluation import cramer_rao
from mmfa_core.kernels.packed import outer
from mmfa_core.modalities.gaussian import Gaussian, entry_variance
from mmfa_core.modalities.multinomial import Multinomial
from mmfa_core.modalities.prior import Ridge
from mmfa_core.recommender.factors.paper import PAPER_RIDGE, random_latents

ROWS, TEST_ROWS, COLUMNS, CATEGORIES, TRIALS, FACTORS, REALISATIONS = 100, 10, 5, 5, 40, 3, 2000
ITERATIONS, REPEATS = 100, 5
# The paper does not say how the true loadings and noise are drawn. Here the noise variance is 1, and each loading
# has a standard normal mean, with this variance around it.
LOADING_VARIANCE = 0.01


def log_likelihood(numbers: Floats, counts: Floats, means: Floats, variances: Floats | float, natural: Floats) -> float:
    """For each row."""
    gaussian = stats.norm.logpdf(numbers, means, np.sqrt(variances)).sum(axis=1)
    return float(np.mean(gaussian + stats.multinomial.logpmf(counts, TRIALS, softmax(natural, axis=1))))


def bounds(truth: np.ndarray, means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(rows, 3): from both modalities, the Gaussian alone and the multinomial alone."""
    covariances, rows = np.tile(LOADING_VARIANCE * np.eye(FACTORS), (COLUMNS, 1, 1)), []
    for scores in truth:
        drawn = rng.normal(means[COLUMNS:], np.sqrt(LOADING_VARIANCE), (REALISATIONS, CATEGORIES - 1, FACTORS))
        gaussian = cramer_rao.gaussian_information(scores, means[:COLUMNS], covariances, np.ones(COLUMNS))
        multinomial = cramer_rao.multinomial_information(scores, TRIALS, drawn, rng)
        rows.append([cramer_rao.bound(each) for each in (gaussian + multinomial, gaussian, multinomial)])
    return np.array(rows)


def simulate(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean bounds; and by iteration the MSE, and the train and test log-likelihoods less the true model's."""
    rng = np.random.default_rng(seed)
    truth, means = rng.normal(size=(ROWS + TEST_ROWS, FACTORS)), rng.normal(size=(COLUMNS + CATEGORIES - 1, FACTORS))
    natural = np.pad(truth @ rng.normal(means, np.sqrt(LOADING_VARIANCE)).T, ((0, 0), (0, 1)))
    numbers, counts = rng.normal(natural[:, :COLUMNS]), rng.multinomial(TRIALS, softmax(natural[:, COLUMNS:], axis=1))

    gaussian, multinomial = (
        Gaussian.start(COLUMNS, FACTORS + 1).as_in_paper(),
        Multinomial.start(CATEGORIES, FACTORS + 1),
    )
    modalities, start = (
        [gaussian, multinomial, Ridge(PAPER_RIDGE)],
        random_latents(ROWS, FACTORS, seed + 100).astype(float),
    )
    train = Block([numbers[:ROWS], counts[:ROWS].astype(float), None], Latents(start, outer(start)))
    test = LeanBlock([numbers[ROWS:], counts[ROWS:].astype(float), None], TEST_ROWS, np.zeros(FACTORS + 1))

    def gain(block: Block, rows: slice) -> float:
        mean, variance = gaussian.natural_parameter(block.latents)
        variances = entry_variance((numbers[rows] - mean) ** 2 + variance)
        fitted = log_likelihood(
            numbers[rows], counts[rows], mean, variances, multinomial.natural_parameter(block.latents)[0]
        )
        return fitted - log_likelihood(numbers[rows], counts[rows], natural[rows, :COLUMNS], 1, natural[rows, COLUMNS:])

    def record(_: object) -> None:
        error = cramer_rao.aligned_errors(train.latents.mean[:, 1:], truth[:ROWS]).mean()
        curve.append(
            (error, gain(train, slice(ROWS)), gain(test.settled(modalities, paper_latents), slice(ROWS, None)))
        )

    curve: list[tuple[float, float, float]] = []
    run_em(modalities, RowsInMemory([train]), sweeps=ITERATIONS, update=paper_latents, on_sweep=record)
    return bounds(truth[:ROWS], means, rng).mean(axis=0), np.array(curve)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("cramer-rao.png"))
    target = parser.parse_args().plot
    limits, curve = (np.median(part, axis=0) for part in zip(*map(simulate, range(REPEATS)), strict=True))
    names = "Bound, both modalities", "Bound, Gaussian alone", "Bound, multinomial alone"
    print_table(names, [limits])
    print_table(("Iteration", "MSE", "Train", "Test"), [(n, *curve[n - 1]) for n in (1, 5, 20, ITERATIONS)])

    figure, iterations = Figure((9, 3.2), layout="constrained"), np.arange(ITERATIONS) + 1
    left, right = figure.subplots(1, 2)
    left.plot(iterations, curve[:, 0], label="MSE of the scores")
    for name, limit, colour in zip(names, limits, ("C3", "k", "C4"), strict=True):
        left.axhline(limit, color=colour, linestyle="--", label=name)
    right.plot(iterations, curve[:, 1:], label=["Train", "Test"])
    left.set(xlabel="Iteration", yscale="log", ylim=(None, 30))
    right.set(xlabel="Iteration", ylabel="Log-likelihood a row,\nless the true model's")
    left.legend(fontsize=8, loc="upper right")
    right.legend(fontsize=8)
    figure.savefig(target, dpi=100)


if __name__ == "__main__":
    main()

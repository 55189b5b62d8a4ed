"""The paper's Fisher information about one row's latent factors c, with the loadings integrated out."""

from __future__ import annotations

import numpy as np
from scipy.special import log_softmax, softmax

from mmfa_core.arrays import Floats


def gaussian_information(latents: Floats, means: Floats, covariances: Floats, variances: Floats) -> Floats:
    """For y_j ~ N(c·μ_j, cᵀ Σ_j c + σ²_j), summed over the columns j (the paper prints a sum over the rows)."""
    covariance_products = covariances @ latents
    total = covariance_products @ latents + variances
    return np.asarray((means.T / total) @ means + 2 * (covariance_products.T / total**2) @ covariance_products)


def multinomial_information(latents: Floats, trials: int, loadings: Floats, rng: np.random.Generator) -> Floats:
    """Algorithm 2. `loadings` is (realisations, categories - 1, factors), drawn from their distribution."""
    log_probabilities = log_softmax(np.pad(loadings @ latents, ((0, 0), (0, 1))), axis=1)
    probabilities = np.exp(log_probabilities)
    counts = rng.multinomial(trials, probabilities)
    weights = softmax(counts @ log_probabilities.T, axis=1)  # ℓ_rs / Σ_s ℓ_rs
    expected_loadings = (weights @ loadings.reshape(len(loadings), -1)).reshape(loadings.shape)
    gradients = np.einsum("rd,rdk->rk", counts[:, :-1], expected_loadings)
    gradients -= trials * weights @ np.einsum("sd,sdk->sk", probabilities[:, :-1], loadings)
    return np.asarray(gradients.T @ gradients / len(gradients))


def bound(information: Floats) -> float:
    """The Cramér–Rao bound on the mean squared error; infinite where some direction of c is not identified."""
    eigenvalues = np.linalg.eigvalsh(information)
    return float(np.sum(1 / eigenvalues)) if eigenvalues[0] > 1e-10 * eigenvalues[-1] else np.inf


def in_true_basis(scores: Floats, loadings: Floats, true_loadings: Floats) -> Floats:
    """Fitted scores, (rows, factors), in the basis of the true loadings, (columns, factors).

    The data fix only the product of scores and loadings, so a fit is right up to any invertible linear map, while the
    bound is stated in the true basis. The map is found from the loadings alone. One that was fitted to the true scores
    would also shrink the estimates towards 0, and a bound on unbiased estimates does not hold for shrunken ones.
    """
    basis = np.linalg.lstsq(true_loadings, loadings)[0]
    return np.asarray(scores @ basis.T)

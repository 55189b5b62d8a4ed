"""The paper's Fisher information about one row's scores c, with the loadings integrated out."""

from __future__ import annotations

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.special import log_softmax, softmax

from mmfa_core.arrays import Floats


def gaussian_information(latents: Floats, means: Floats, covariances: Floats, variances: Floats) -> Floats:
    """For y_j ~ N(c·μ_j, cᵀ Σ_j c + σ²_j), summed over the columns j (the paper prints a sum over the rows)."""
    pulled = covariances @ latents
    total = pulled @ latents + variances
    return np.asarray((means.T / total) @ means + 2 * (pulled.T / total**2) @ pulled)


def multinomial_information(latents: Floats, trials: int, loadings: Floats, rng: np.random.Generator) -> Floats:
    """Algorithm 2. `loadings` is (realisations, categories - 1, factors), drawn from their distribution."""
    log_chances = log_softmax(np.pad(loadings @ latents, ((0, 0), (0, 1))), axis=1)
    chances = np.exp(log_chances)
    counts = rng.multinomial(trials, chances)
    weights = softmax(counts @ log_chances.T, axis=1)  # ℓ_rs / Σ_s ℓ_rs
    expected_loadings = (weights @ loadings.reshape(len(loadings), -1)).reshape(loadings.shape)
    gradients = np.einsum("rd,rdk->rk", counts[:, :-1], expected_loadings)
    gradients -= trials * weights @ np.einsum("sd,sdk->sk", chances[:, :-1], loadings)
    return np.asarray(gradients.T @ gradients / len(gradients))


def bound(information: Floats) -> float:
    """On the mean squared error; infinite where some direction of c cannot be told at all."""
    strengths = np.linalg.eigvalsh(information)
    return float(np.sum(1 / strengths)) if strengths[0] > 1e-10 * strengths[-1] else np.inf


def aligned_errors(estimates: Floats, truth: Floats) -> Floats:
    """Each row's squared error after the best rotation and common scale, which is all that the data identify."""
    rotation, overlap = orthogonal_procrustes(estimates, truth)
    return np.asarray(np.sum((estimates @ rotation * overlap / np.sum(estimates**2) - truth) ** 2, axis=1))

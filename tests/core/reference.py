"""The two recommenders' updates in plain, dense NumPy, for the tests to hold the compiled ones to."""

import numpy as np
from scipy.special import expit


def default_sweep(touched, ratings, confidence, mean, moments, model):
    """One update of every user, and what they then tell each item.

    `touched`, `confidence` and the standard `ratings` (NaN for none) are (users, items); `moments` is E[z zᵀ].
    """
    shared = len(model.gram)
    precision, shift = np.zeros_like(moments), np.zeros_like(mean)
    users = []
    for touch, rating, extra in zip(touched, ratings, confidence, strict=True):
        weight = model.touch_precision * (1 + extra)
        covariance = np.linalg.inv(model.interest_prior + np.einsum("i,ikl->kl", weight, moments[:, :shared, :shared]))
        interest = covariance @ ((weight * touch) @ mean[:, :shared])

        direction = interest @ np.linalg.cholesky(model.gram)
        log_length = np.clip(np.log(touch.sum()), *model.log_length_range) - np.mean(model.log_length_range)
        prior_mean = np.array([1, log_length, *direction / np.linalg.norm(direction)]) @ model.taste_by_covariate
        rated = ~np.isnan(rating)
        spread = np.linalg.inv(model.taste_prior + moments[rated].sum(axis=0))
        taste = spread @ (model.taste_prior @ prior_mean + rating[rated] @ mean[rated])
        misfit = np.sum(rating[rated] ** 2 - 2 * rating[rated] * (mean[rated] @ taste) + taste @ moments[rated] @ taste)
        misfit += (taste - prior_mean) @ model.taste_prior @ (taste - prior_mean)
        noise = (model.noise_weight * model.noise + misfit) / (model.noise_weight + rated.sum())
        users.append((interest, covariance, taste, spread, noise))

        precision[:, :shared, :shared] += weight[:, None, None] * (covariance + np.outer(interest, interest))
        shift[:, :shared] += np.outer(weight * touch, interest)
        precision[rated] += spread + np.outer(taste, taste) / noise
        shift[rated] += np.outer(rating[rated], taste / noise)
    return [np.array(column) for column in zip(*users, strict=True)], precision, shift


def algorithm_1(latents, ratings, flags, sweeps, alpha=1.0, beta=0.1, ridge=1e-6):
    """As printed. `ratings` is (items, users) with NaN for none; each column of `flags` is a multinomial of two."""
    items, factors = latents.shape
    seen, values, identity = ~np.isnan(ratings), np.nan_to_num(ratings), np.eye(factors)
    variances, psi = np.ones_like(values), np.zeros_like(flags)
    for _ in range(sweeps):
        b = np.linalg.inv(np.einsum("ij,ik,il->jkl", seen / variances, latents, latents) + identity)
        a = np.einsum("jkl,ij,il->jk", b, seen * values / variances, latents)
        error = (values - latents @ a.T) ** 2 + np.einsum("ik,jkl,il->ij", latents, b, latents)
        variances = (error + 2 / beta) / (2 * (alpha + 1) + 1)

        omega = np.linalg.inv(latents.T @ latents / 4 + identity)  # A = (1 - 1/2) / 2
        phi = omega @ latents.T @ (flags - expit(psi) + psi / 4)
        psi = latents @ phi

        h = np.einsum("ij,jkl->ikl", seen / variances, b + a[:, :, None] * a[:, None, :])
        h += (flags.shape[1] * omega + phi @ phi.T) / 4 + ridge * identity
        rho = (seen * values / variances) @ a + (flags - expit(psi) + psi / 4) @ phi.T
        latents = np.array([np.linalg.solve(h[i], rho[i]) for i in range(items)])
        psi = latents @ phi
    return latents

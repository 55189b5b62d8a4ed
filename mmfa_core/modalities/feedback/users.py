"""The users' posterior update. Training, fold-in and explanation all use it.

A user has two loading vectors. `interest` (w) explains which items they touch, and spans only the first factors.
`taste` (u) explains how they rate, with a noise precision t of their own:

    touched_i ~ N(z_i·w, 1 / (τ (1 + a_i))) for every item      w ~ N(0, interest_prior⁻¹)
    rating_i  ~ N(z_i·u, 1 / t)                                 u ~ N(m, (t taste_prior)⁻¹),  t ~ Gamma

The prior on (u, t) is conjugate, so one solve is exact and no state is carried from sweep to sweep.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Latents
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.packed import pack, positions, unpack
from mmfa_core.kernels.solve import solve_in_place
from mmfa_core.modalities.feedback.block import UserBlock
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import UNRATED, RatingSummary
from mmfa_core.storable import storable


class Sums(NamedTuple):
    """All that the update needs to know of some users' histories."""

    moments: Floats  # (users, kinds, packed size): Σ E[z zᵀ]
    rated: Floats  # (users, size): Σ rating E[z]
    squares: Floats  # (users,): Σ rating²


class Posteriors(NamedTuple):
    interest: Floats  # (users, shared size)
    interest_covariance: Floats  # (users, packed shared size)
    taste: Floats  # (users, size)
    taste_unit_covariance: Floats  # (users, packed size): the covariance, in units of the user's noise variance
    noise: Floats  # (users,): the variance of a rating, 1 / E[t]
    covariates: Floats  # (users, shared size + 2): what the prior mean of taste is regressed on
    evidence: Floats  # (users,): the bound on the log-likelihood of their feedback


class Influence(NamedTuple):
    """One user's posterior means as sums: a row for each entry of their history, and last the prior's."""

    interest: Floats  # (entries + 1, shared size)
    taste: Floats  # (entries + 1, size)


def sum_histories(block: UserBlock, latents: Latents, rows: Integers) -> Sums:
    rated = block.sum_items(latents.mean, rows, by_rating=True).sum(axis=1)
    return Sums(block.sum_items(latents.moments, rows), rated, block.squares)


@storable("user_model")
@dataclass(frozen=True)
class UserModel:
    touch_precision: float  # τ
    confidence: Floats  # (3,): a, for each kind of entry
    gram: Floats  # (shared size, shared size): Σ E[z zᵀ] over all items, which stands in for the untouched ones
    interest_prior: Floats  # (shared size, shared size)
    taste_prior: Floats  # (size, size)
    taste_by_covariate: Floats  # (shared size + 2, size): m = covariates @ this
    noise: float  # of a typical user
    noise_weight: float  # how many ratings' worth of belief in `noise`
    log_length_range: tuple[float, float]
    mean_covariates: Floats | None = None  # (shared size + 2,)

    def update(self, sums: Sums) -> Posteriors:
        counts = sums.moments[:, :, 0]
        interest, interest_covariance, interest_evidence = self._interest(sums.moments)
        covariates = self._covariates(interest, counts.sum(axis=1))

        # precision = taste_prior + Σ E[z zᵀ],  shift = taste_prior m + Σ rating E[z]
        covariance = _precisions(pack(self.taste_prior).astype(np.float32), np.ones(UNRATED, np.float32), sums.moments)
        prior_mean = covariates @ self.taste_by_covariate
        prior_shift = prior_mean @ self.taste_prior
        shift = prior_shift + sums.rated
        taste = shift.astype(np.float32)
        log_determinant = solve_in_place(covariance, taste)

        misfit = np.maximum(sums.squares + np.vecdot(prior_mean, prior_shift) - np.vecdot(taste, shift), 0)
        rated = counts[:, :UNRATED].sum(axis=1, dtype=np.float64)
        shape, rate = (self.noise_weight + rated) / 2, (self.noise_weight * self.noise + misfit) / 2
        evidence = interest_evidence + (np.linalg.slogdet(self.taste_prior)[1] - log_determinant) / 2
        evidence += _gamma_normaliser(shape, rate) - rated / 2 * np.log(2 * np.pi)
        evidence -= _gamma_normaliser(self.noise_weight / 2, self.noise_weight * self.noise / 2)
        return Posteriors(interest, interest_covariance, taste, covariance, rate / shape, covariates, evidence)

    def fold_in(self, histories: Histories, scale: RatingSummary, items: Latents) -> Posteriors:
        block = UserBlock(histories, scale)
        return self.update(sum_histories(block, items, block.items))

    def interest_covariance(self, history: Histories, scale: RatingSummary, items: Latents) -> Floats:
        return unpack(self.fold_in(history, scale, items).interest_covariance[0]).astype(np.float64)

    def influence(self, history: Histories, scale: RatingSummary, items: Latents) -> Influence:
        found, means = self.fold_in(history, scale, items), items.mean[history.items].astype(np.float64)
        confidence = self.touch_weights()[1][scale.kinds(history.ratings)]
        touches = np.vstack([confidence[:, None] * means[:, : len(self.gram)], np.zeros(len(self.gram))])
        prior_shift = found.covariates @ self.taste_by_covariate @ self.taste_prior
        ratings = np.vstack([scale.standardise(history.ratings)[:, None] * means, prior_shift])
        return Influence(
            touches @ unpack(found.interest_covariance[0]), ratings @ unpack(found.taste_unit_covariance[0])
        )

    def touch_weights(self, kinds: int = 3) -> tuple[Floats, Floats]:
        """By kind of entry: the weight of its item's moments in interest's precision, and of its mean in the shift."""
        extra = (self.touch_precision * self.confidence[:kinds]).astype(np.float32)
        return extra, extra + np.float32(self.touch_precision)

    def _interest(self, moments: Floats) -> tuple[Floats, Floats, Floats]:
        size = len(self.gram)
        extra, confidence = self.touch_weights(moments.shape[1])
        prior = pack(self.touch_precision * self.gram + self.interest_prior).astype(np.float32)
        covariance = _precisions(prior, extra, moments)
        shift = confidence @ np.take(moments, positions(size)[0], axis=2)
        mean = shift.copy()
        log_ratio = np.linalg.slogdet(self.interest_prior)[1] - solve_in_place(covariance, mean)
        return mean, covariance, (np.vecdot(mean, shift) - shift[:, 0] + log_ratio) / 2

    def _covariates(self, interest: Floats, length: Floats) -> Floats:
        """A constant, the log length of the history, and the direction of interest."""
        direction = interest @ np.linalg.cholesky(self.gram)
        direction /= np.linalg.norm(direction, axis=1, keepdims=True) + 1e-12
        shortest, longest = self.log_length_range
        log_length = np.clip(np.log(np.maximum(length, 1)), shortest, longest) - (shortest + longest) / 2
        covariates = np.column_stack([np.ones(len(length)), log_length, direction])
        if self.mean_covariates is not None:  # the regression has seen no history that is shorter than the shortest
            covariates += np.maximum(1 - length / np.exp(shortest), 0)[:, None] * (self.mean_covariates - covariates)
        return covariates


@kernel
def _precisions(prior: Floats, weights: Floats, moments: Floats) -> Floats:
    """For each user, `prior + Σ weights[kind] moments[user, kind]`, over as much of the moments as `prior` covers."""
    precisions = np.empty((len(moments), len(prior)), np.float32)
    for user, own in enumerate(precisions):
        for entry in range(len(prior)):
            own[entry] = prior[entry]
        for kind, weight in enumerate(weights):
            summed = moments[user, kind]
            for entry in range(len(prior)):
                own[entry] += weight * summed[entry]
    return precisions


def _gamma_normaliser(shape: Floats | float, rate: Floats | float) -> Floats:
    return np.asarray(gammaln(shape) - shape * np.log(rate))

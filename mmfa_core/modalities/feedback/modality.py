"""User feedback as the engine sees it. Its data is a `Population`, and the users' posteriors are never kept."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Evidence, Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import kernel, parallel_map, prefetched_map
from mmfa_core.kernels.packed import add_outer, packed_size, unpack
from mmfa_core.modalities.feedback.block import UserBlock
from mmfa_core.modalities.feedback.population import Population, Shard
from mmfa_core.modalities.feedback.scale import UNRATED, RatingSummary
from mmfa_core.modalities.feedback.users import Sums, UserModel, sum_histories

_USERS_A_TASK = 256
_TOTALS = (
    "log_likelihood",
    "users",
    "raters",
    "noise_precision",
    "interest",
    "interest_moments",
    "taste_moments",
    "covariate_moments",
    "covariate_taste",
)
_LEAST_SPREAD = 1e-4  # without it, a factor that explains nothing shrinks until its loadings overflow
_BELIEF_IN_LAST_PRIOR = 2.0  # users' worth, which keeps the taste prior proper when there are few


@dataclass
class Feedback:
    users: UserModel
    scale: RatingSummary
    rows: Integers  # (catalogue,) int32: each item's row in the latent factors
    interest_ridge: float
    covariate_ridge: float = 1.0
    learn_priors: bool = True
    groups: int = 1
    partial_sweeps: int = 0  # still to come; each reads one group of the users in turn, and lets it stand for all
    totals: Statistics = field(default_factory=dict)

    def follow(self, latents: Latents) -> None:
        """Renew what the users' update knows of the whole catalogue."""
        gram = unpack(latents.moments[:, : packed_size(len(self.users.gram))].sum(axis=0, dtype=np.float64))
        self.users = replace(self.users, gram=gram)
        if self.learn_priors:
            floor = _LEAST_SPREAD * gram[0, 0] * np.eye(len(gram))
            prior = self.users.touch_precision * (self.interest_ridge * gram + floor)
            self.users = replace(self.users, interest_prior=prior)

    def statistics(self, data: Population, latents: Latents) -> Statistics:
        self.follow(latents)
        visit = partial(_visit, self.users, self.scale, self.rows, latents, self.groups)
        if self.partial_sweeps and (totals := data.total(partial(visit, self.partial_sweeps % self.groups)))["users"]:
            return totals
        return data.total(partial(visit, None))

    def update(self, statistics: Statistics) -> None:
        """After a partial sweep the items' evidence moves only half way, as in stochastic variational inference.

        The priors go all the way, since one group has users enough for them.
        """
        if self.partial_sweeps and self.totals:
            for name in ("precision", "shift", "interest_moments"):
                statistics[name] += self.totals[name]
                statistics[name] /= 2
        self.totals, self.partial_sweeps = statistics, max(self.partial_sweeps - 1, 0)
        if self.learn_priors and statistics["raters"]:
            self.users = _learn_priors(self.users, statistics, self.covariate_ridge)

    def add_evidence(self, data: Population, latents: Latents, evidence: Evidence) -> None:
        untouched = (self.users.touch_precision * self.totals["interest_moments"]).astype(np.float32)
        evidence.precision[:, : len(untouched)] += untouched
        evidence.precision[:] += self.totals["precision"]
        evidence.shift[:] += self.totals["shift"]
        if not self.partial_sweeps:
            del self.totals["precision"], self.totals["shift"]

    def divergence(self) -> float:
        """The users' posteriors are not kept, so theirs is counted in the statistics' log-likelihood."""
        return 0.0


def _visit(
    users: UserModel,
    scale: RatingSummary,
    rows: Integers,
    latents: Latents,
    groups: int,
    only: int | None,
    shard: Shard,
) -> Statistics:
    evidence = Evidence.none(len(latents.mean), latents.mean.shape[1], np.float32)
    totals: Statistics = dict.fromkeys(_TOTALS, 0.0)

    def update(block: UserBlock) -> tuple[UserBlock, Floats, Floats, Floats, list[Statistics]]:
        sums = sum_histories(block, latents, rows[block.items])
        by_touch, by_rating = np.zeros((2, len(block), block.kind_count, latents.mean.shape[1]), np.float32)
        tasks = [slice(first, first + _USERS_A_TASK) for first in range(0, len(block), _USERS_A_TASK)]
        parts = list(parallel_map(partial(_update_users, users, sums, by_touch, by_rating), tasks))
        return block, sums.moments, by_touch, by_rating, parts

    for block, precisions, by_touch, by_rating, parts in prefetched_map(update, shard.blocks(scale, groups, only)):
        block_rows = rows[block.items]
        for part in parts:
            for name, value in part.items():
                totals[name] += value
        block.add_to_items(precisions, evidence.precision, block_rows)
        block.add_to_items(by_touch, evidence.shift, block_rows)
        block.add_to_items(by_rating, evidence.shift, block_rows, by_rating=True)
    totals |= {"precision": evidence.precision, "shift": evidence.shift}
    for name in totals if only is not None else ():
        totals[name] *= groups
    return totals


def _update_users(users: UserModel, sums: Sums, by_touch: Floats, by_rating: Floats, task: slice) -> Statistics:
    """Update some users, and write what each group of their entries tells its items. Overwrites `sums.moments`."""
    moments = sums.moments[task]
    counts = moments[:, :, 0].copy()
    found = users.update(Sums(*(part[task] for part in sums)))
    active, raters = counts.sum(axis=1) > 0, counts[:, :UNRATED].sum(axis=1) > 0
    precision = (raters / found.noise).astype(np.float32)

    # E[w wᵀ] and E[t u uᵀ]
    interest_moments, taste_moments = found.interest_covariance, found.taste_unit_covariance
    add_outer(interest_moments, found.interest)
    add_outer(taste_moments, found.taste * np.sqrt(precision)[:, None])
    extra, confidence = users.touch_weights(moments.shape[1])
    _write_precisions(taste_moments, interest_moments, extra, moments)
    by_touch[task, :, : found.interest.shape[1]] = confidence[:, None] * found.interest[:, None]
    by_rating[task] = (precision[:, None] * found.taste)[:, None]

    weighted_covariates = found.covariates.T * precision
    return {
        "log_likelihood": found.evidence[active].sum(),
        "users": active.sum(),
        "raters": raters.sum(),
        "noise_precision": precision.sum(dtype=np.float64),
        "interest": found.interest.sum(axis=0, dtype=np.float64),
        "interest_moments": (active.astype(np.float32) @ interest_moments).astype(np.float64),
        "taste_moments": (raters.astype(np.float32) @ taste_moments).astype(np.float64),
        "covariate_moments": weighted_covariates @ found.covariates,
        "covariate_taste": weighted_covariates @ found.taste,
    }


@kernel
def _write_precisions(taste: Floats, interest: Floats, extra: Floats, into: Floats) -> None:
    """(users, kinds, packed size): what an entry adds to its item's precision, by its rating and by its confidence."""
    for user in range(len(into)):
        for kind, weight in enumerate(extra):
            own, is_rated = into[user, kind], np.float32(kind < UNRATED)
            for entry in range(len(own)):
                own[entry] = is_rated * taste[user, entry]
            for entry in range(interest.shape[1]):
                own[entry] += weight * interest[user, entry]


def _learn_priors(users: UserModel, totals: Statistics, covariate_ridge: float) -> UserModel:
    """Empirical Bayes: regress taste on the covariates, and take the residuals' covariance."""
    ridge = np.diag([1e-3, *np.full(len(totals["covariate_moments"]) - 1, covariate_ridge)])
    weights = np.linalg.solve(totals["covariate_moments"] + ridge, totals["covariate_taste"])
    residual = unpack(totals["taste_moments"]) - weights.T @ totals["covariate_taste"]
    weight = _BELIEF_IN_LAST_PRIOR
    covariance = (residual + weight * np.linalg.inv(users.taste_prior)) / (totals["raters"] + weight)
    noise = max(totals["raters"] / totals["noise_precision"], 1e-3)
    users = replace(users, mean_covariates=totals["covariate_moments"][0] / totals["covariate_moments"][0, 0])
    return replace(users, taste_by_covariate=weights, taste_prior=np.linalg.inv(covariance), noise=float(noise))

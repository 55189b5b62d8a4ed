"""Exploration by Thompson sampling."""

from __future__ import annotations

import numpy as np

from mmfa_core.kernels.packed import unpack
from mmfa_core.recommender.factors.vectors import UserVectors
from mmfa_core.recommender.model import Profile


def thompson_sample(profile: Profile, share: float, seed: int | None) -> Profile:
    """The one user, moved `share` of the way to a draw from their posterior."""
    model, rng, table = profile.model, np.random.default_rng(seed), profile.users.vectors.copy()
    vectors = UserVectors.of(table[0], *model.sizes)
    covariances = (
        model.users.interest_covariance(profile.history, model.scale, model.latents),
        unpack(vectors.taste_covariance),
    )
    for mean, covariance in zip((vectors.interest, vectors.taste), covariances, strict=True):
        # The symmetric root, since it alone is steady under rounding.
        variances, axes = np.linalg.eigh(covariance.astype(np.float64))
        mean += share * axes @ (np.sqrt(np.maximum(variances, 0)) * (rng.standard_normal(len(mean)) @ axes))
    return profile._replace(users=profile.users._replace(vectors=table))

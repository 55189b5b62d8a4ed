"""Ridge regression with a penalty for each group of features (automatic relevance determination)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtrtri

from mmfa_core.arrays import Floats, Integers

_STRONGEST_PENALTY = 1e6


class RidgeFit(NamedTuple):
    weights: Floats  # (features, targets)
    residual: Floats  # (targets, targets): the covariance of what the features leave unexplained
    penalties: Floats  # (groups,): better ones for the next fit


def fit_ridge(
    gram: Floats, cross: Floats, squares: Floats, groups: Integers, penalties: Floats, least_penalty: float
) -> RidgeFit:
    """From XᵀX, XᵀY and E[YᵀY]. Feature 0 is the constant, and group 0 is that alone.

    The new penalties are one step of evidence maximisation (MacKay, "Bayesian Interpolation", 1992).
    """
    penalty = penalties[groups]
    factor = cho_factor(gram + np.diag(penalty), lower=True)
    weights = cho_solve(factor, cross)
    # One row's worth of unit covariance keeps the residual's proper when there are few rows.
    residual = (squares - cross.T @ weights + np.eye(len(squares))) / (gram[0, 0] + 1)
    residual = (residual + residual.T) / 2

    inverse_root = np.tril(dtrtri(factor[0], lower=True)[0])
    pinned_down = np.bincount(groups, 1 - penalty * np.sum(inverse_root**2, axis=0), len(penalties))
    sizes = np.bincount(groups, np.sum(weights * np.linalg.solve(residual, weights.T).T, axis=1), len(penalties))
    renewed = np.clip(len(squares) * pinned_down / (sizes + 1e-12), least_penalty, _STRONGEST_PENALTY)
    renewed[0] = penalties[0]
    return RidgeFit(weights, residual, renewed)

"""Where a table's fit starts: latent factors from a randomized SVD, and the mixture's components from k-means."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.cluster.vq import kmeans2

from mmfa_core.arrays import Array, Floats
from mmfa_core.engine.constants import RARE_LABEL_ROWS, RARE_LABEL_SHARE
from mmfa_core.engine.latents import Latents
from mmfa_core.modalities.categorical import MISSING
from mmfa_core.modalities.mixture import MixturePrior

_POWER_ITERATIONS = 8


def starting_latents(data: Sequence[Array], factors: int, rng: np.random.Generator) -> Floats:
    """(rows, factors), standardised: the principal components of the standardised numbers and one-hot labels.

    They are found by subspace iteration (Halko, Martinsson and Tropp, 2011).
    """
    table = sp.hstack([_standardised(cells) for cells in data], format="csr")
    centre = np.asarray(table.mean(axis=0)).ravel()
    basis = rng.standard_normal((table.shape[1], factors + 10))
    for _ in range(_POWER_ITERATIONS):
        basis = np.linalg.qr(table.T @ (table @ basis - centre @ basis))[0]
    left, singular_values, _ = np.linalg.svd(table @ basis - centre @ basis, full_matrices=False)
    real = min(int(np.sum(singular_values > 1e-6 * singular_values[0])), factors)
    return np.hstack([left[:, :real] * np.sqrt(len(left)), rng.standard_normal((len(left), factors - real))])


def starting_mixture(latents: Sequence[Latents], components: int, rng: np.random.Generator) -> MixturePrior:
    means = np.vstack([part.mean for part in latents]).astype(np.float64)
    moments = np.vstack([part.moments for part in latents]).astype(np.float64)
    groups = np.zeros(len(means), int)
    if (components := min(components, len(np.unique(means.round(3), axis=0)))) > 1:
        with warnings.catch_warnings(action="ignore"):  # an empty cluster is dropped below
            groups = kmeans2(means, components, minit="++", seed=rng)[1]
    return MixturePrior.of_sums(np.array([moments[groups == group].sum(axis=0) for group in np.unique(groups)]))


def _standardised(cells: Array) -> sp.csr_array:
    if cells.ndim == 1:
        rows = np.flatnonzero(cells != MISSING)
        counts = np.bincount(cells[rows], minlength=1)
        # Damped, or the rarest labels would make the leading directions by probability.
        weights = np.sqrt(len(cells) / (counts + max(RARE_LABEL_SHARE * len(cells), RARE_LABEL_ROWS)))
        return sp.csr_array((weights[cells[rows]], (rows, cells[rows])), (len(cells), len(counts)))
    seen = np.maximum(np.sum(~np.isnan(cells), axis=0), 1)
    centred = np.nan_to_num(cells - np.nansum(cells, axis=0, dtype=np.float64) / seen)
    return sp.csr_array(centred / np.maximum(centred.std(axis=0), 1e-9))

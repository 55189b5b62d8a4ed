"""Simulated cold start: warm items are added to the model again as if they were new, with their side information alone.

The held-out hits on the originals then show what that information is worth. The copies are cross-fitted: each is placed
by regressions that have not seen its original.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.modalities.feedback.histories import hash_fractions
from mmfa_core.recommender import constants
from mmfa_core.recommender.factors.fit import FactorFit
from mmfa_core.recommender.factors.model import ColdStart, FactorModel
from mmfa_core.recommender.factors.vectors import Placement
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.signals.signal import Signal


class ColdCopies(NamedTuple):
    factors: FactorModel  # with the copies after the catalogue's own rows
    signals: Sequence[Signal]  # likewise
    originals: Integers  # in the order of their copies
    copies: Integers  # (catalogue,): the row of each item's copy, or -1
    are_alike: bool  # as they are where the items have no side information

    @classmethod
    def of(
        cls, model: FittedModel, fit: FactorFit, folds: Sequence[Integers], cold_starts: Sequence[ColdStart]
    ) -> Self:
        """`cold_starts` are one for each of the `folds`, fitted without it."""
        originals, copies = np.concatenate(folds), np.full(len(fit.catalogue), -1)
        copies[originals] = rows = len(copies) + np.arange(len(originals))
        placement = Placement(*map(np.concatenate, zip(*map(fit.place, cold_starts, folds), strict=True)))
        signals = [signal.with_items(rows, fit.catalogue.texts.take(originals)) for signal in model.signals]
        are_alike = fit.catalogue.features.nnz == len(copies) and not fit.catalogue.reader.vocabulary  # only a constant
        return cls(model.factors.with_placed(rows, placement), signals, originals, copies, are_alike)


def choose_folds(counts: Integers) -> list[Integers]:
    """Random folds of the items that have feedback: all of them in a small catalogue, and one in a large one."""
    warm = np.flatnonzero(counts)
    folds = np.array_split(warm[np.argsort(hash_fractions(warm))], min(constants.COLD_FOLDS, len(warm)))
    needed = -(-constants.ENOUGH_COLD_COPIES // len(folds[0]))
    return [np.sort(fold[: constants.MOST_COLD_COPIES]) for fold in folds[:needed]]

"""The paper's 60/20/20 splits, and one by time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.errors import InputError
from mmfa_core.modalities.feedback.histories import Histories

MODES = ("warm", "cold", "time")


class Split(NamedTuple):
    """The same users in each part."""

    mode: str
    train: Histories
    validation: Histories
    test: Histories


def split(histories: Histories, mode: str, seed: int, times: Floats | None = None) -> Split:
    """`warm` divides each item's ratings, `cold` the items, and `time` holds out the latest ratings."""
    rng = np.random.default_rng(seed)
    if mode == "warm":
        position = position_within(histories.items, rng)
    elif mode == "cold":
        present, places = np.unique(histories.items, return_inverse=True)
        position = (rng.permutation(len(present)) / max(len(present), 1))[places]
    elif times is None or np.isnan(times).any():
        raise InputError("a split by time needs a timestamp on every rating")
    else:
        position = np.argsort(np.lexsort((rng.random(len(times)), times))) / len(times)
    # By time, a gap between training and test would only measure staleness, so nothing is set aside.
    is_train, is_test = position < (0.8 if mode == "time" else 0.6), position >= 0.8
    return Split(mode, histories.keep(is_train), histories.keep(~is_train & ~is_test), histories.keep(is_test))


def position_within(groups: Integers, rng: np.random.Generator) -> Floats:
    """Each entry's place in a random order of its group, as a share in [0, 1)."""
    order, counts = np.argsort(groups + rng.random(len(groups))), np.bincount(groups)
    position = np.empty(len(groups))
    position[order] = np.arange(len(groups)) - np.repeat(np.cumsum(counts) - counts, counts)
    return position / counts[groups]

"""The network: from a window of a user's latest items to a query, whose dot product with an item is that item's logit.

The window's embeddings are summed at several rates of fading. The query is a linear map of those sums and of one hidden
ReLU layer. No layer has a bias, so given which units are on, the query is a sum of one term for each item.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.lanes import add, filled, load, multiply, store
from mmfa_core.recommender.constants import SEQUENCE_FADES, SEQUENCE_SIZE, SEQUENCE_WINDOW
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.signals.embeddings import UNKNOWN, Vocabulary
from mmfa_core.storable import storable

_FORGOTTEN = 0.005


class Windows(NamedTuple):
    """Each holds some user's latest items as of some moment, the latest first, and is filled up with `UNKNOWN`."""

    places: Integers  # (windows, SEQUENCE_WINDOW) int32
    weights: Floats  # (windows, SEQUENCE_WINDOW, fades) float32: of unit length for each fade


class Trails(NamedTuple):
    """Each user's items in the order of their latest events, without the disliked and the unknown."""

    starts: Integers  # (users + 1,)
    entries: Integers  # the number of each among the interactions
    places: Integers
    ages: Floats  # in time steps

    @classmethod
    def of(cls, pairs: Interactions, vocabulary: Vocabulary) -> Self:
        places = vocabulary.places_of(pairs.items)
        starts, entries = _oldest_first(pairs.starts, pairs.ages, (pairs.strengths > 0) & (places != UNKNOWN))
        return cls(starts, entries, places[entries], pairs.ages[entries])

    def windows(self, firsts: Integers, ends: Integers) -> Windows:
        """For each span of the trails, its last items."""
        return Windows(*_windows(self.places, self.ages, firsts, ends))


@storable("sequence_network")
@dataclass(frozen=True)
class Network:
    """All float32. `size` is an embedding's length, and `sums` that times the number of fades."""

    inputs: Floats  # (places, size): an item's embedding in a window
    hidden: Floats  # (units, sums)
    output: Floats  # (size, sums + units)
    targets: Floats  # (places, size): an item's embedding as the next one

    def sums(self, windows: Windows) -> Floats:
        """(windows, sums)"""
        return _faded_sums(self.inputs, *windows).reshape(len(windows.places), self.hidden.shape[1])

    def forward(self, sums: Floats, products: Callable[[Floats, Floats], Floats]) -> tuple[Floats, Floats]:
        """The hidden units and the queries. `products` gives every row of one table times every row of another."""
        units = np.maximum(products(sums, self.hidden), 0)
        return units, products(np.concatenate([sums, units], axis=1), self.output)

    def back_to_sums(self, units: Floats, by_query: Floats) -> tuple[Floats, Floats]:
        """From the gradient of anything by the queries, those by the units before their ReLU, and by the sums."""
        by_both, width = by_query @ self.output, self.hidden.shape[1]
        by_unit = by_both[:, width:] * (units > 0)
        return by_unit, by_both[:, :width] + by_unit @ self.hidden


@kernel
def _oldest_first(starts: Integers, ages: Floats, is_kept: Mask) -> tuple[Integers, Integers]:
    """An insertion sort, since only an item that its user came back to is out of order."""
    new_starts, entries, end = np.zeros_like(starts), np.empty(len(ages), np.int64), 0
    for user in range(len(starts) - 1):
        for entry in range(starts[user], starts[user + 1]):
            if is_kept[entry]:
                at, end = end, end + 1
                while at > new_starts[user] and ages[entries[at - 1]] < ages[entry]:
                    entries[at], at = entries[at - 1], at - 1
                entries[at] = entry
        new_starts[user + 1] = end
    return new_starts, entries[:end]


@kernel
def _windows(places: Integers, ages: Floats, firsts: Integers, ends: Integers) -> tuple[Integers, Floats]:
    """Items of one time step, such as the lines of an order, weigh the same."""
    found = np.full((len(ends), SEQUENCE_WINDOW), UNKNOWN, np.int32)
    weights = np.zeros((len(ends), SEQUENCE_WINDOW, len(SEQUENCE_FADES)), np.float32)
    for n, end in enumerate(ends):
        length = min(end - firsts[n], SEQUENCE_WINDOW)
        for column, fade in enumerate(SEQUENCE_FADES):
            weight, squares = 1.0, 0.0
            for back in range(length):
                if back and ages[end - 1 - back] != ages[end - back]:
                    weight *= fade
                if weight < _FORGOTTEN:
                    break
                weights[n, back, column], squares = weight, squares + weight**2
            for back in range(length):
                weights[n, back, column] /= math.sqrt(squares)
        for back in range(length):
            found[n, back] = places[end - 1 - back]
    return found, weights


@kernel
def _faded_sums(inputs: Floats, places: Integers, weights: Floats) -> Floats:
    sums = np.zeros((len(places), weights.shape[2], SEQUENCE_SIZE), np.float32)
    for n in range(len(places)):
        for fade in range(weights.shape[2]):
            at = (n * weights.shape[2] + fade) * SEQUENCE_SIZE
            total = load(sums, at, SEQUENCE_SIZE)
            for back in range(places.shape[1]):
                if weights[n, back, fade] == 0:
                    break
                embedding = load(inputs, places[n, back] * SEQUENCE_SIZE, SEQUENCE_SIZE)
                total = add(total, multiply(embedding, filled(embedding, weights[n, back, fade])))
            store(sums, at, total)
    return sums

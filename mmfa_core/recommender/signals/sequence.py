"""What a sequence model expects a user to want next."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, cast

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.dense import row_dot
from mmfa_core.kernels.select import strongest
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.sequences.network import Network, Trails, Windows
from mmfa_core.recommender.sequences.training import random_network, train
from mmfa_core.recommender.signals.embeddings import UNKNOWN, Vocabulary
from mmfa_core.recommender.signals.queries import Queries
from mmfa_core.recommender.signals.signal import Feature, Signal, no_proposals
from mmfa_core.storable import storable

_FEATURES = (Feature("chance of being next", 2.0),)
_LEAST_CHANCE = 1e-6


class _Forecast(NamedTuple):
    """The network's work on some users."""

    trails: Trails
    windows: Windows
    units: Floats
    queries: Floats
    pool_chances: Floats  # (users, pool), up to a factor for each user
    offsets: Floats  # (users,): what turns a logit into the feature; -inf with an empty window


@storable("sequence")
@dataclass(frozen=True)
class NextInSequence(Signal):
    """Its feature is the logarithm of an item's chance of being next, counted up from `_LEAST_CHANCE`.

    It proposes from a pool of the most popular items, and takes the softmax's sum over them, so that a list's cost does
    not grow with the catalogue.
    """

    vocabulary: Vocabulary
    network: Network
    log_priors: Floats  # (places,) float32; -inf for `UNKNOWN`

    name = "sequence"
    description = "It is likely to come next, after this user's latest items in their order"

    @classmethod
    def fit(
        cls,
        sample: Interactions,
        items: int,
        rng: np.random.Generator,
        on_epoch: Callable[[], None],
        earlier: NextInSequence | None = None,
    ) -> Self:
        """With `earlier`, which was fitted to a part of the log, it goes on from there."""
        vocabulary = Vocabulary.of(sample.items, items)
        trails, network = Trails.of(sample, vocabulary), random_network(len(vocabulary), rng)
        if earlier:
            earlier._copy_to(network, vocabulary)
        priors = np.sqrt(np.bincount(trails.places, minlength=len(vocabulary)), dtype=np.float32)
        stage = 1 if earlier else 0
        epochs, rate = constants.SEQUENCE_EPOCHS[stage], constants.SEQUENCE_RATES[stage]
        train(network, trails, priors, epochs, rate, rng, on_epoch)
        return cls(vocabulary, network, np.log(priors, out=np.full_like(priors, -np.inf), where=priors > 0))

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES

    def propose(self, queries: Queries) -> list[Integers]:
        forecast, proposals = self._forecast(queries), no_proposals(queries, constants.SHORTLIST["sequence"])
        _propose(forecast.pool_chances, forecast.trails.starts, forecast.trails.places, self.vocabulary.rows, proposals)
        return [proposals]

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        forecast = self._forecast(queries)
        logits = self.vocabulary.match(self.network.targets, forecast.queries, candidates)
        logits += self.log_priors[self.vocabulary.places_of(candidates.rows)]
        into[:, column] = np.maximum(logits + forecast.offsets.repeat(np.diff(candidates.starts)), 0)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        forecast, places, network = self._forecast(queries), self.vocabulary.places_of(rows), self.network
        entries = forecast.trails.entries[::-1][: constants.SEQUENCE_WINDOW]
        window, weights = (table[0, : len(entries)] for table in forecast.windows)
        by_sum = network.back_to_sums(forecast.units, network.targets[places])[1]
        by_fade = by_sum.reshape(len(rows), weights.shape[1], -1) @ network.inputs[window].T
        parts = np.zeros((1, len(rows), len(queries.weights) + 1))
        parts[0][:, entries] = np.einsum("rfe,ef->re", by_fade, weights)
        parts[0, :, -1] = np.nan_to_num(self.log_priors[places] + forecast.offsets[0], neginf=0)
        return parts

    def _forecast(self, queries: Queries) -> _Forecast:
        if self.name not in queries.found:
            trails, pool = Trails.of(queries.interactions, self.vocabulary), slice(1, constants.SEQUENCE_POOL + 1)
            windows = trails.windows(trails.starts[:-1], trails.starts[1:])
            units, vectors = self.network.forward(self.network.sums(windows), _products)
            logits = _products(vectors, self.network.targets[pool]) + self.log_priors[pool]
            top = logits.max(axis=1)
            chances = np.exp(logits - top[:, None])
            offsets = -top - np.log(chances.sum(axis=1)) - math.log(_LEAST_CHANCE)
            offsets[windows.places[:, 0] == UNKNOWN] = -np.inf
            queries.found[self.name] = _Forecast(trails, windows, units, vectors, chances, offsets)
        return cast(_Forecast, queries.found[self.name])

    def _copy_to(self, network: Network, vocabulary: Vocabulary) -> None:
        """Put what this has learned into a network for other items."""
        own = self.vocabulary.places_of(vocabulary.rows)
        places, own = np.flatnonzero(own != UNKNOWN) + 1, own[own != UNKNOWN]
        network.inputs[places], network.targets[places] = self.network.inputs[own], self.network.targets[own]
        network.hidden[:], network.output[:] = self.network.hidden, self.network.output


@kernel
def _products(left: Floats, right: Floats) -> Floats:
    """Unlike BLAS it starts no threads, and gives a user the same numbers alone as in a batch."""
    products = np.empty((len(left), len(right)), np.float32)
    for n in range(len(left)):
        for row in range(len(right)):
            products[n, row] = row_dot(right, row, left[n])
    return products


@kernel
def _propose(chances: Floats, starts: Integers, places: Integers, rows: Integers, proposals: Integers) -> None:
    """The likeliest of the pool, but for each user's own. With no history there are none."""
    for user, own in enumerate(proposals):
        if starts[user] < starts[user + 1]:
            others = chances[user].copy()
            for place in places[starts[user] : starts[user + 1]]:
                if place <= len(others):
                    others[place - 1] = 0
            for n in range(strongest(others, own)):
                own[n] = rows[own[n]]

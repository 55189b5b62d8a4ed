"""Training the network by a sampled softmax, with dropout and AdamW (Loshchilov and Hutter, 2019)."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel, parallel_map
from mmfa_core.kernels.lanes import add, filled, load, multiply, store
from mmfa_core.recommender import constants
from mmfa_core.recommender.constants import SEQUENCE_SIZE
from mmfa_core.recommender.sequences.network import Network, Trails, Windows
from mmfa_core.recommender.signals.embeddings import UNKNOWN

_PARTS = 2  # of a batch, which are worked out side by side. It is fixed, so that the cores do not change the result
_FEWEST_BATCHES = 32  # in an epoch
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99


class _Cases(NamedTuple):
    """What there is to predict: each item of a trail, from those of the time steps before its own."""

    firsts: Integers  # the span of the trails that is known
    ends: Integers
    places: Integers  # the item that came next

    @classmethod
    def of(cls, trails: Trails) -> Self:
        numbers, firsts = np.arange(len(trails.places)), trails.starts[:-1].repeat(np.diff(trails.starts))
        starts_step = (numbers == firsts) | (np.diff(trails.ages, prepend=np.nan) != 0)
        ends = np.maximum.accumulate(numbers * starts_step)
        return cls(firsts, ends, trails.places).take(ends > firsts)

    def take(self, chosen: Integers | Mask) -> Self:
        return type(self)(*(column[chosen] for column in self))


class _Gradients(NamedTuple):
    """Of the loss on a part of a batch. Those of the embeddings have one row for each use of an item."""

    windows: Windows
    by_sum: Floats
    hidden: Floats
    output: Floats
    places: Integers
    by_target: Floats


def random_network(places: int, rng: np.random.Generator) -> Network:
    size, units = SEQUENCE_SIZE, constants.SEQUENCE_UNITS
    sums = size * len(constants.SEQUENCE_FADES)
    shapes = (places, size), (units, sums), (size, sums + units), (places, size)
    network = Network(*(rng.standard_normal(shape, np.float32) / np.float32(math.sqrt(shape[1])) for shape in shapes))
    network.inputs[UNKNOWN] = network.targets[UNKNOWN] = 0
    return network


def train(
    network: Network,
    trails: Trails,
    priors: Floats,
    epochs: int,
    rate: float,
    rng: np.random.Generator,
    on_epoch: Callable[[], None],
) -> None:
    """Change `network` so that an item's chance of being next is in proportion to its prior × exp(its logit).

    Negatives are drawn by those same `priors`, which cancels the logQ correction. The learning rate falls from `rate`.
    """
    cases, optimiser, cumulative = _Cases.of(trails), _AdamW(network), np.cumsum(priors, dtype=float)
    count = len(cases.places)
    batches = min(max(count // constants.SEQUENCE_BATCH, _FEWEST_BATCHES), count // _PARTS)
    for epoch in range(epochs):
        for n, batch in enumerate(np.array_split(rng.permutation(count), batches) if batches else ()):
            draws = rng.random(min(constants.SEQUENCE_NEGATIVES, len(priors))) * cumulative[-1]
            negatives = np.searchsorted(cumulative, draws, "right").astype(np.int32)
            parts = zip(map(cases.take, np.array_split(batch, _PARTS)), rng.spawn(_PARTS), strict=True)
            gradients = list(parallel_map(partial(_gradients, network, trails, negatives), parts))
            optimiser.step(gradients, rate * (1 - (epoch + n / batches) / epochs))
        on_epoch()


def _gradients(
    network: Network, trails: Trails, negatives: Integers, part: tuple[_Cases, np.random.Generator]
) -> _Gradients:
    (firsts, ends, places), rng = part
    windows = trails.windows(firsts, ends)
    sums = network.sums(windows)
    is_kept = np.frombuffer(rng.bytes(sums.size), np.uint8).reshape(sums.shape) >= 256 * constants.SEQUENCE_DROPOUT
    dropout = is_kept * np.float32(1 / (1 - constants.SEQUENCE_DROPOUT))
    sums *= dropout
    units, queries = network.forward(sums, lambda left, right: left @ right.T)

    wanted, others = network.targets[places], network.targets[negatives]
    # Each negative's odds against the wanted item, and then its chance. The limit keeps the odds finite.
    chances = queries @ others.T
    chances -= np.einsum("nk,nk->n", queries, wanted)[:, None]
    np.exp(np.clip(chances, -30, 30, out=chances), out=chances)
    odds = chances.sum(axis=1, keepdims=True)
    chances /= 1 + odds
    missed = odds / (1 + odds)

    by_query = chances @ others - missed * wanted
    by_unit, by_sum = network.back_to_sums(units, by_query)
    output = np.concatenate([by_query.T @ sums, by_query.T @ units], axis=1)
    by_target = np.concatenate([-missed * queries, chances.T @ queries])
    return _Gradients(windows, by_sum * dropout, by_unit.T @ sums, output, np.append(places, negatives), by_target)


class _AdamW:
    """It moves only the rows that a batch has used, so that a step's cost does not grow with the catalogue."""

    def __init__(self, network: Network) -> None:
        self._tables = network.inputs, network.hidden, network.output, network.targets
        # For each table: the gradient that is being summed, its running mean, and that of its square.
        self._states = [np.zeros((3, *table.shape), np.float32) for table in self._tables]
        self._steps = 0

    def step(self, parts: list[_Gradients], rate: float) -> None:
        inputs, hidden, output, targets = (state[0] for state in self._states)
        used_inputs, used_targets = np.zeros((2, len(inputs)), bool)
        for part in parts:
            _spread(*part.windows, part.by_sum, inputs, used_inputs)
            hidden += part.hidden
            output += part.output
            ones = np.ones((len(part.places), 1, 1), np.float32)  # a target is a sum of one embedding
            _spread(part.places[:, None], ones, part.by_target, targets, used_targets)
        self._steps += 1
        unbiased = math.sqrt(1 - _SQUARES_MOMENTUM**self._steps) / (1 - _MOMENTUM**self._steps)
        sizes = np.float32(rate * unbiased), np.float32(1 - rate * constants.SEQUENCE_DECAY)
        is_used = used_inputs, np.ones(len(hidden), bool), np.ones(len(output), bool), used_targets
        tasks = zip(self._tables, self._states, is_used, strict=True)
        list(parallel_map(lambda task: _move(*task, *sizes), tasks))


@kernel
def _spread(places: Integers, weights: Floats, by_sum: Floats, gradient: Floats, is_used: Mask) -> None:
    """Add the gradients of some weighted sums of embeddings to those of the embeddings."""
    for n in range(len(places)):
        for fade in range(weights.shape[2]):
            own = load(by_sum, (n * weights.shape[2] + fade) * SEQUENCE_SIZE, SEQUENCE_SIZE)
            for back in range(places.shape[1]):
                if weights[n, back, fade] == 0:
                    break
                is_used[places[n, back]], at = True, places[n, back] * SEQUENCE_SIZE
                part = multiply(own, filled(own, weights[n, back, fade]))
                store(gradient, at, add(load(gradient, at, SEQUENCE_SIZE), part))


@kernel
def _move(table: Floats, state: Floats, is_used: Mask, rate: np.float32, kept: np.float32) -> None:
    """One step of the rows that were used, whose gradients are set back to zero."""
    for row in np.flatnonzero(is_used):
        values, gradient, mean, square = table[row], state[0, row], state[1, row], state[2, row]
        for k in range(len(values)):
            mean[k] += np.float32(1 - _MOMENTUM) * (gradient[k] - mean[k])
            square[k] += np.float32(1 - _SQUARES_MOMENTUM) * (gradient[k] * gradient[k] - square[k])
            values[k] = kept * values[k] - rate * mean[k] / (np.sqrt(square[k]) + np.float32(1e-6))
            gradient[k] = 0

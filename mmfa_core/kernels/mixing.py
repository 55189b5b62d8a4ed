"""Each row's posterior under a mixture of Gaussians, found `LANES` rows at a time so that it stays in the cache.

An energy is a packed matrix E that stands for the function exp(-zᵀ E z / 2) of z = [1, c]. Energies add.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.lanes import add, aligned, exp, filled, larger, load, multiply, reciprocal, store, total
from mmfa_core.kernels.packed import matrix_size, positions
from mmfa_core.kernels.solve import LANES, into_lanes, out_of_lanes, pivot, room_to_pivot


class Mixed(NamedTuple):
    moments: Floats  # (rows, packed size): E[z zᵀ]
    shares: Floats  # (rows, components)
    by_component: Floats  # (components, packed size): Σ share × that component's E[z zᵀ]
    log_normaliser: Floats  # (rows,): of prior times evidence


def mix(evidence: Floats, components: Floats) -> Mixed:
    """From the energies of the rows and of the prior's components, both C-contiguous and of one float type."""
    shares = np.empty((len(evidence), len(components)), evidence.dtype)
    found = Mixed(np.empty_like(evidence), shares, np.zeros(components.shape), np.empty(len(evidence)))
    _mix(evidence, components, positions(matrix_size(evidence)), *found)
    return found


@kernel
def _mix(
    evidence: Floats,
    components: Floats,
    at: Integers,
    moments: Floats,
    shares: Floats,
    by_component: Floats,
    log_normaliser: Floats,
) -> None:
    count, packed = components.shape
    rows, each = aligned(packed, LANES, evidence), aligned(count * packed, LANES, evidence)
    weights, room, logs = aligned(count, LANES, evidence), room_to_pivot(at, evidence), np.empty((2, LANES))
    for first in range(0, len(evidence), LANES):
        into_lanes(evidence, first, rows)
        for component in range(count):
            matrix = each[component * packed :]
            for entry in range(packed):
                values = load(rows, entry * LANES, LANES)
                store(matrix, entry * LANES, add(values, filled(values, components[component, entry])))
            pivot(matrix, at, np.intp(1), len(at), room, logs)
            for lane in range(LANES):
                weights[component, lane] = -(matrix[0, lane] + logs[0, lane]) / 2
        _normalise(weights, log_normaliser[first : first + LANES], room)
        rows[:] = 0
        for component in range(count):
            share = weights[component:]
            _add_moments(each[component * packed :], at, share, rows, by_component[component], room)
        out_of_lanes(rows, 1.0, first, moments)
        out_of_lanes(weights, 1.0, first, shares)


@kernel
def _normalise(weights: Floats, log_normaliser: Floats, room: Floats) -> None:
    """Log weights become shares. Spare lanes get none, so that they count in no sum."""
    highest = load(weights, 0, LANES)
    for at in range(0, weights.size, LANES):
        highest = larger(highest, load(weights, at, LANES))
    mass, lowered = filled(highest, 0), multiply(highest, filled(highest, -1))
    for at in range(0, weights.size, LANES):
        store(weights, at, exp(add(load(weights, at, LANES), lowered)))
        mass = add(mass, load(weights, at, LANES))
    for at in range(0, weights.size, LANES):
        store(weights, at, multiply(load(weights, at, LANES), reciprocal(mass)))
    store(room, 0, highest)
    store(room, LANES, mass)
    for lane in range(len(log_normaliser)):
        log_normaliser[lane] = room[0, lane] + np.log(room[1, lane])
    weights[:, len(log_normaliser) :] = 0


@kernel
def _add_moments(pivoted: Floats, at: Integers, share: Floats, mixed: Floats, summed: Floats, mean: Floats) -> None:
    """Pivoting left minus the mean in the first column, and minus the covariance in the rest."""
    weight = load(share, 0, LANES)
    zero, minus = filled(weight, 0), filled(weight, -1)
    store(pivoted, 0, minus)
    for row in range(len(at)):
        store(mean, row * LANES, multiply(minus, load(pivoted, at[row, 0] * LANES, LANES)))
        store(pivoted, at[row, 0] * LANES, zero)
    entry, negated = 0, multiply(minus, weight)
    for row in range(len(at)):
        factor = multiply(weight, load(mean, row * LANES, LANES))
        for column in range(0, (row + 1) * LANES, LANES):
            spread = multiply(negated, load(pivoted, entry * LANES, LANES))
            part = add(spread, multiply(factor, load(mean, column, LANES)))
            store(mixed, entry * LANES, add(load(mixed, entry * LANES, LANES), part))
            summed[entry] += total(part)
            entry += 1

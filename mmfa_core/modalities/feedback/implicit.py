"""Feedback with no ratings: weighted ALS (Hu, Koren and Volinsky, 2008), solved by conjugate gradients.

    touched_i ~ N(z_i·w, 1 / (1 + α s_i))   for every item, where s_i is the strength of the user's events with it

Factors are point estimates under a ridge that grows with the evidence (Rendle et al., 2022). With no covariance to
carry, an update costs by the length of a history, and an item takes one vector: that is what a long tail needs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Latents
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import for_each_span, kernel, parallel_map
from mmfa_core.kernels.dense import dot, row_dot
from mmfa_core.kernels.prefetch import prefetch_row
from mmfa_core.kernels.sparse import group_order
from mmfa_core.modalities.feedback.population import Population, Shard
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.modalities.feedback.users import Influence, Posteriors
from mmfa_core.storable import storable

_ROWS_A_TASK = 2048
_USERS_A_SUM = 16_384
_EXACT_STEPS = 200
_TOLERANCE = 1e-10  # of the squared residual, beside the first


@storable("implicit_users")
@dataclass(frozen=True)
class ImplicitUsers:
    """The users' update. Histories must have `strengths`, and the items' factors a diagonal Gram matrix."""

    confidence: float  # α
    ridge: float  # for each unit of weight in a user's loss
    gram: Floats  # (factors,) float32: the diagonal of Σ z zᵀ, which stands in for the untouched items
    item_count: int

    def solve(self, histories: Any, items: Floats, steps: int = _EXACT_STEPS) -> tuple[Floats, Floats]:
        """Each user's factors, and what is left of their loss."""
        found, loss = np.zeros((len(histories), items.shape[1]), np.float32), np.empty(len(histories))
        extra, floor = np.float32(self.confidence) * histories.strengths, float(self.item_count)

        def run(span: slice) -> None:
            rows = histories.starts[span.start : span.stop + 1], histories.items, extra
            _solve_users(*rows, items, self.gram, self.ridge, floor, steps, found[span], loss[span])

        for_each_span(run, len(histories), _ROWS_A_TASK)
        return found, loss

    def fold_in(self, histories: Any, scale: RatingSummary, items: Latents) -> Posteriors:
        nothing = np.zeros((len(histories), 1), np.float32)
        interest, loss = self.solve(histories, items.mean)
        return Posteriors(interest, nothing, nothing, nothing, nothing[:, 0] + 1, nothing, -loss / 2)

    def interest_covariance(self, history: Any, scale: RatingSummary, items: Latents) -> Floats:
        own, extra = items.mean[history.items].astype(np.float64), self.confidence * history.strengths
        diagonal = self.gram + self.ridge * (self.item_count + extra.sum())
        return np.linalg.inv(np.diag(diagonal) + (own.T * extra) @ own)

    def influence(self, history: Any, scale: RatingSummary, items: Latents) -> Influence:
        shifts = np.pad(
            (1 + self.confidence * history.strengths)[:, None] * items.mean[history.items], ((0, 1), (0, 0))
        )
        return Influence(shifts @ self.interest_covariance(history, scale, items), np.zeros((len(shifts), 1)))


class Sweep(NamedTuple):
    """What a shard needs to update its users. It keeps them until `number` changes, and can always do so again."""

    number: object
    users: ImplicitUsers
    items: Floats
    steps: int


def update_items(population: Population, sweep: Sweep, steps: int) -> tuple[Floats, Statistics]:
    """One update of the users and then of the items: the items' new factors, and sums over the users.

    Each step of the items' conjugate gradients is one sum over the shards.
    """
    totals, users, items = population.total(partial(_first_visit, sweep)), sweep.users, sweep.items.copy()
    gram, residual = totals["gram"].astype(np.float32), totals.pop("descent")
    ridges = (users.ridge * (totals["users"] + totals["confidence"])).astype(np.float32)
    totals["loss"] += float(ridges @ np.vecdot(items, items))
    spread = (1 + totals["confidence"] / max(totals["users"], 1)).astype(np.float32)
    direction, sizes = items.copy(), np.zeros(len(items), np.float32)

    def advance(descent: Floats | None, span: slice) -> None:
        curved = direction[span] @ gram
        if descent is not None:
            curved -= descent[span]
        state = items[span], residual[span], direction[span], sizes[span]
        _advance(*state, curved, np.diag(gram).copy(), spread[span], ridges[span], descent is None)

    for step in range(steps + 1):
        descent = _summed_descent(population, sweep, direction) if step else None
        for_each_span(partial(advance, descent), len(items), _ROWS_A_TASK)
    return items, totals


def _summed_descent(population: Population, sweep: Sweep, direction: Floats) -> Floats:
    """The shards have kept their users, so the items' factors are only sent again if a shard was lost and reloaded."""
    try:
        totals = population.total(partial(_later_visit, sweep._replace(items=sweep.items[:0]), direction))
    except _UsersLostError:
        totals = population.total(partial(_later_visit, sweep, direction))
    return np.asarray(totals["descent"])


def with_diagonal_gram(items: Floats) -> tuple[Floats, Floats, Floats]:
    """The factors turned to their principal axes, their Gram matrix's diagonal, and the turn."""
    gram, axes = np.linalg.eigh((items.T @ items).astype(np.float64))
    axes *= np.where(axes.sum(axis=0) < 0, -1, 1)
    return items @ axes.astype(np.float32), np.maximum(gram, 0).astype(np.float32), axes


class _UsersLostError(Exception):
    """A shard has not kept this sweep's users, and was not sent what it takes to find them again."""


class _Layout(NamedTuple):
    histories: Any
    starts: Integers  # by item
    users: Integers
    strengths: Floats
    totals: Floats  # (items,): of their strengths


def _layout(shard: Shard, item_count: int) -> _Layout:
    def lay_out() -> _Layout:
        histories = shard.in_hash_order()
        starts, order = group_order(histories.items, item_count)
        totals = np.bincount(histories.items, histories.strengths, item_count)
        return _Layout(histories, starts, histories.users[order], histories.strengths[order], totals)

    return shard.kept("by item", item_count, lay_out)


def _users(sweep: Sweep, shard: Shard) -> tuple[Floats, Floats]:
    def solve() -> tuple[Floats, Floats]:
        if not len(sweep.items):
            raise _UsersLostError
        return sweep.users.solve(_layout(shard, len(sweep.items)).histories, sweep.items, sweep.steps)

    return shard.kept("users", sweep.number, solve)


def _descent(sweep: Sweep, shard: Shard, vectors: Floats, target: float) -> Floats:
    (_, starts, users, strengths, _), factors = _layout(shard, len(vectors)), _users(sweep, shard)[0]
    descent, confidence = np.zeros_like(vectors), sweep.users.confidence

    def run(span: slice) -> None:
        own = starts[span.start : span.stop + 1]
        _add_descents(own, users, strengths, confidence, target, factors, vectors[span], descent[span])

    for_each_span(run, len(vectors), _ROWS_A_TASK // 4)
    return descent


def _first_visit(sweep: Sweep, shard: Shard) -> Statistics:
    layout, (factors, loss) = _layout(shard, len(sweep.items)), _users(sweep, shard)

    def moments(first: int) -> tuple[Floats, Floats]:
        block = factors[first : first + _USERS_A_SUM]
        return block.T @ block, np.ones(len(block), np.float32) @ block

    grams, sums = zip(*parallel_map(moments, range(0, max(len(factors), 1), _USERS_A_SUM)), strict=True)
    return {
        "descent": _descent(sweep, shard, sweep.items, 1.0),
        "confidence": sweep.users.confidence * layout.totals,
        "gram": np.sum(grams, axis=0, dtype=np.float64),
        "interest": np.sum(sums, axis=0, dtype=np.float64),
        "users": np.count_nonzero(layout.histories.lengths),
        "loss": loss.sum(),
    }


def _later_visit(sweep: Sweep, direction: Floats, shard: Shard) -> Statistics:
    return {"descent": _descent(sweep, shard, direction, 0.0)}


@kernel
def _solve_users(
    starts: Integers,
    rows: Integers,
    extra: Floats,
    items: Floats,
    gram: Floats,
    ridge: float,
    floor: float,
    steps: int,
    found: Floats,
    loss: Floats,
) -> None:
    """Conjugate gradients from zero, preconditioned by the diagonal part of the system."""
    size, work = len(gram), np.empty((5, len(gram)), np.float32)
    diagonal, shift, residual, direction, curved = work[0], work[1], work[2], work[3], work[4]
    for user in range(len(found)):
        first, last, own = starts[user], starts[user + 1], found[user]
        weight, shift[:] = extra[first:last].sum(), 0
        for entry in range(first, last):
            prefetch_row(items, rows, entry)
            row, confidence = rows[entry], np.float32(1) + extra[entry]
            for k in range(size):
                shift[k] += confidence * items[row, k]
        penalty = np.float32(ridge * (floor + weight))
        for k in range(size):
            diagonal[k], residual[k] = gram[k] + penalty, shift[k]
            direction[k] = shift[k] / diagonal[k]
        left = dot(residual, direction)
        enough = _TOLERANCE * left + 1e-30
        for _ in range(steps):
            if left <= enough:
                break
            for k in range(size):
                curved[k] = diagonal[k] * direction[k]
            for entry in range(first, last):
                row = rows[entry]
                along = extra[entry] * row_dot(items, row, direction)
                for k in range(size):
                    curved[k] += along * items[row, k]
            left = _step(own, residual, direction, curved, diagonal, left)
        loss[user] = last - first + weight - dot(own, shift)


@kernel
def _step(solution: Floats, residual: Floats, direction: Floats, curved: Floats, diagonal: Floats, left: Any) -> Any:
    """One step of preconditioned conjugate gradients, given the system times `direction`. Returns the next `left`."""
    length, next_left = left / dot(direction, curved), np.float32(0)
    for k in range(len(solution)):
        solution[k] += length * direction[k]
        residual[k] -= length * curved[k]
        curved[k] = residual[k] / diagonal[k]
        next_left += residual[k] * curved[k]
    kept = next_left / left
    for k in range(len(solution)):
        direction[k] = curved[k] + kept * direction[k]
    return next_left


@kernel
def _add_descents(
    starts: Integers,
    rows: Integers,
    strengths: Floats,
    confidence: float,
    target: float,
    users: Floats,
    vectors: Floats,
    descent: Floats,
) -> None:
    """For each item with vector v, the sum over its users of ((1 + α s) target - α s w·v) w."""
    for item in range(len(descent)):
        for entry in range(starts[item], starts[item + 1]):
            prefetch_row(users, rows, entry)
            user, extra, along = rows[entry], np.float32(confidence) * strengths[entry], np.float32(0)
            for k in range(descent.shape[1]):
                along += users[user, k] * vectors[item, k]
            weight = (np.float32(1) + extra) * np.float32(target) - extra * along
            for k in range(descent.shape[1]):
                descent[item, k] += weight * users[user, k]


@kernel
def _advance(
    items: Floats,
    residual: Floats,
    direction: Floats,
    left: Floats,
    curved: Floats,
    gram: Floats,
    spread: Floats,
    ridges: Floats,
    is_first: bool,
) -> None:
    """A step for each item. The first only finds the residual, and takes `direction` to hold the starting factors."""
    diagonal = np.empty_like(gram)
    for item in range(len(items)):
        for k in range(len(gram)):
            diagonal[k] = spread[item] * gram[k] + ridges[item]
            curved[item, k] += ridges[item] * direction[item, k]
        if is_first:
            for k in range(len(gram)):
                residual[item, k] -= curved[item, k]
                direction[item, k] = residual[item, k] / diagonal[k]
            left[item] = dot(residual[item], direction[item])
        elif left[item] > 1e-25:
            left[item] = _step(items[item], residual[item], direction[item], curved[item], diagonal, left[item])

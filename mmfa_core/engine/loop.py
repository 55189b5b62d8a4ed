"""The variational EM loop. A sweep is a map over blocks of rows, a sum, and an update of the loadings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, Protocol, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from mmfa_core.arrays import Floats
from mmfa_core.engine.constants import CONVERGENCE_WINDOW, WARM_START_ROUNDS, WARM_START_TOLERANCE
from mmfa_core.engine.latents import Evidence, Latents, LatentUpdate, posterior_latents
from mmfa_core.engine.modality import Modality, Statistics
from mmfa_core.errors import FitError
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.kernels.packed import times

Sums: TypeAlias = tuple[Statistics, ...]


@dataclass
class Block:
    """Some rows: each modality's data for them, and their current latent factors."""

    data: Sequence[Any]
    latents: Latents


@dataclass(frozen=True)
class LeanBlock:
    """Rows that keep no posterior between sweeps, so they take little memory and can be loaded again if lost."""

    data: Sequence[Any]
    rows: int
    start: Floats  # (size,): every row's first latent factors
    tolerance: float = 1e-3  # of the gradient that is left in a row's latent factors
    most_rounds: int = 40
    rough_update: LatentUpdate | None = None  # a warm start, since a mixture would assign a row too early

    def evidence(self, modalities: Sequence[Modality[Any]], update: LatentUpdate) -> Evidence:
        """Local variational inference: each row's bounds are expanded again at its posterior until that settles."""
        start = Latents.at(self.start[None, 1:])
        around = Latents(np.tile(start.mean, (self.rows, 1)), np.tile(start.moments, (self.rows, 1)))
        found = gather_evidence(modalities, Block(self.data, around))
        if self.rough_update is not None:
            self._refine(found, modalities, self.rough_update, WARM_START_TOLERANCE, WARM_START_ROUNDS)
        self._refine(found, modalities, update, self.tolerance, self.most_rounds)
        return found

    def _refine(
        self, found: Evidence, modalities: Sequence[Modality[Any]], update: LatentUpdate, tolerance: float, rounds: int
    ) -> None:
        """In place. A row whose gradient fails to shrink is oscillating, and takes shorter steps."""
        moving, step, last = np.arange(self.rows), np.ones(self.rows, self.start.dtype), np.full(self.rows, np.inf)
        for _ in range(rounds):
            around = update(Evidence(found.precision[moving], found.shift[moving]))
            data = [None if cells is None else cells[moving] for cells in self.data]
            change = gather_evidence(modalities, Block(data, around))
            change.precision[:] -= found.precision[moving]
            change.shift[:] -= found.shift[moving]
            gradient = np.abs(change.shift - times(change.precision, around.mean))[:, 1:].max(axis=1)
            step = np.where(gradient > 0.9 * last, np.maximum(step / 2, 0.1), np.minimum(step * 1.2, 1))
            found.precision[moving] += step[:, None] * change.precision
            found.shift[moving] += step[:, None] * change.shift
            if not (unsettled := gradient > tolerance).any():
                break
            moving, step, last = moving[unsettled], step[unsettled], gradient[unsettled]

    def settled(self, modalities: Sequence[Modality[Any]], update: LatentUpdate) -> Block:
        return Block(self.data, update(self.evidence(modalities, update)))


class Rows(Protocol):
    """All the rows of a fit, wherever they are kept."""

    def total(self, visit: Callable[[Block | LeanBlock], Sums]) -> Sums:
        """Visit every block, and sum the results with `added`."""


@dataclass(frozen=True)
class RowsInMemory:
    blocks: Sequence[Block | LeanBlock]

    def total(self, visit: Callable[[Block | LeanBlock], Sums]) -> Sums:
        total: Sums = reduce(added, parallel_map(visit, self.blocks))
        return total


@dataclass
class Trace:
    """The objective (the evidence lower bound) at each sweep."""

    objective: list[float] = field(default_factory=list)
    converged: bool = False


def added(first: Any, second: Any = None) -> Any:
    """The sum, name by name, of two `Statistics` or of two tuples of them."""
    if second is None:
        return first
    if isinstance(first, tuple):
        return tuple(map(added, first, second))
    return {name: first[name] + second[name] for name in first}


def infer(modalities: Sequence[Modality[Any]], block: Block, update: LatentUpdate = posterior_latents) -> Latents:
    """The block's next latent factors, given the loadings."""
    return update(gather_evidence(modalities, block))


def gather_evidence(modalities: Sequence[Modality[Any]], block: Block) -> Evidence:
    rows, size = block.latents.mean.shape
    evidence = Evidence.none(rows, size, block.latents.mean.dtype)
    for modality, data in zip(modalities, block.data, strict=True):
        modality.add_evidence(data, block.latents, evidence)
    return evidence


def _visit(modalities: Sequence[Modality[Any]], update: LatentUpdate, is_first: bool, block: Block | LeanBlock) -> Sums:
    if isinstance(block, LeanBlock):
        block = block.settled(modalities, update)
    elif not is_first:
        block.latents = infer(modalities, block, update)
    statistics = [each.statistics(data, block.latents) for each, data in zip(modalities, block.data, strict=True)]
    return *statistics, {"entropy": block.latents.entropy}


def run_em(
    modalities: Sequence[Modality[Any]],
    rows: Rows,
    *,
    sweeps: int,
    tolerance: float = 0.0,
    update: LatentUpdate = posterior_latents,
    on_sweep: Callable[[Trace], None] | None = None,
) -> Trace:
    """Fit the modalities in place, from the blocks' starting latent factors.

    Stops after `sweeps`, or once the last few have moved the objective by less than `tolerance` each.
    """
    trace = Trace()
    with threadpool_limits(1, "blas"):  # the kernels' threads already fill the cores
        while len(trace.objective) < sweeps and not trace.converged:
            *statistics, latents = rows.total(partial(_visit, modalities, update, not trace.objective))
            objective = latents["entropy"]
            for modality, sums in zip(modalities, statistics, strict=True):
                objective += sums["log_likelihood"] - modality.divergence()
                modality.update(sums)
            if not np.isfinite(objective):
                raise FitError(f"the objective is {objective} at sweep {len(trace.objective) + 1}")
            if recent := trace.objective[-CONVERGENCE_WINDOW:]:
                trace.converged = bool(abs(objective - recent[0]) < len(recent) * tolerance)
            trace.objective.append(float(objective))
            if on_sweep is not None:
                on_sweep(trace)
    return trace

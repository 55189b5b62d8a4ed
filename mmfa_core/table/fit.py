"""Fitting a table: to convergence on a bounded sample of its rows, then a sweep over them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl

from mmfa_core.arrays import Array
from mmfa_core.engine.loop import Block, LeanBlock, Rows, RowsInMemory, Sums, Trace, run_em
from mmfa_core.engine.packed import outer, pack
from mmfa_core.engine.scores import Scores
from mmfa_core.errors import FitError
from mmfa_core.modalities.mixture import MixturePrior
from mmfa_core.table.layout import Layout
from mmfa_core.table.model import ScoreRule, TableModel
from mmfa_core.table.sources import Piece, Source
from mmfa_core.table.start import starting_mixture, starting_scores

SAMPLE_ROWS = 10_000
FULL_SWEEPS = 1
MOST_COMPONENTS, ROWS_A_COMPONENT = 32, 300
_SWEEPS_BEFORE_MIXING = 10
_STARTING_VARIANCE = 0.02
_CANDIDATE_FACTORS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32)


@dataclass(frozen=True)
class Recipe:
    factors: int | str
    components: int | None
    rule: ScoreRule
    is_paper: bool
    max_sweeps: int
    tolerance: float  # nats a row
    seed: int
    on_sweep: Callable[[int, float], None]  # with the sweep's number, and the objective for each row


def fit_table(
    source: Source, layout: Layout, recipe: Recipe, client: Any = None
) -> tuple[TableModel, dict[int, float]]:
    """The model, and the criterion of each number of factors that was tried."""
    rng = np.random.default_rng(recipe.seed)
    picked = np.sort(rng.choice(source.height, min(source.height, SAMPLE_ROWS), replace=False))
    sample = pl.concat(source.rows(picked))
    try:
        criteria = {} if isinstance(recipe.factors, int) else _criteria(sample, layout, recipe)
        factors = min(criteria, key=criteria.__getitem__) if criteria else int(recipe.factors)
        model = fit_sample(sample, layout, replace(recipe, factors=factors))
        if source.height > sample.height:
            _sweep(
                model, _all_rows(model, source.pieces, client), source.height, FULL_SWEEPS, replace(recipe, tolerance=0)
            )
    except np.linalg.LinAlgError as error:
        raise FitError(f"the fit broke down: {error}") from error
    return model, criteria


def fit_sample(sample: pl.DataFrame, layout: Layout, recipe: Recipe) -> TableModel:
    rng, factors, rule = np.random.default_rng(recipe.seed), int(recipe.factors), recipe.rule
    is_posterior = rule.name == "posterior"
    data = layout.encode(sample, rule.dtype)
    model = TableModel(
        layout, layout.modalities(factors, recipe.is_paper), MixturePrior.standard(factors), rule, [], False
    )
    start = rng.standard_normal((sample.height, factors)) if recipe.is_paper else starting_scores(data, factors, rng)
    start = np.column_stack(
        [np.full(len(start), rule.intercept), np.abs(start) if rule.name == "nonnegative" else start]
    )
    blocks = _blocks(data, start.astype(rule.dtype), min(model.block_rows, 1024))
    if is_posterior:
        for block in blocks:
            block.scores.moments[:] += pack(np.diag([0, *[_STARTING_VARIANCE] * factors]))

    components = recipe.components or min(MOST_COMPONENTS, sample.height // ROWS_A_COMPONENT)
    if is_posterior and components > 1 and recipe.max_sweeps > _SWEEPS_BEFORE_MIXING:
        _sweep(model, RowsInMemory(blocks), sample.height, _SWEEPS_BEFORE_MIXING, recipe)
        model.prior = starting_mixture([block.scores for block in blocks], components, rng)
        blocks = [Block(block.data, Scores(block.scores.mean, block.scores.moments)) for block in blocks]
    trace = _sweep(model, RowsInMemory(blocks), sample.height, recipe.max_sweeps - len(model.objective), recipe)
    model.converged = trace.converged
    if not is_posterior:
        model.prior = starting_mixture([Scores.at(block.scores.mean[:, 1:]) for block in blocks], 1, rng)
    return model


def _blocks(data: Sequence[Array], start: Array, rows: int) -> list[Block]:
    spans = (slice(first, first + rows) for first in range(0, len(start), rows))
    return [Block([*(cells[span] for cells in data), None], Scores(start[span], outer(start[span]))) for span in spans]


def _sweep(model: TableModel, rows: Rows, height: int, sweeps: int, recipe: Recipe) -> Trace:
    has_scores = isinstance(rows, RowsInMemory) and isinstance(rows.blocks[0], Block)

    def record(trace: Trace) -> None:
        if len(trace.objective) > has_scores:  # starting scores have no posterior, so no comparable objective
            model.objective.append(trace.objective[-1] / height)
            recipe.on_sweep(len(model.objective), model.objective[-1])

    modalities, update = model.engine_parts()
    tolerance = recipe.tolerance * height
    return run_em(modalities, rows, sweeps=sweeps + has_scores, tolerance=tolerance, update=update, on_sweep=record)


def _load(model: TableModel, pieces: Sequence[Piece]) -> RowsInMemory:
    blocks: list[LeanBlock] = []
    dtype = model.rule.dtype
    rough = model.prior.merged().posterior if model.rule.name == "posterior" else None
    for piece in pieces:
        data = model.layout.encode(piece.read(), dtype, piece.first_row)
        for first in range(0, piece.rows, model.block_rows):
            block = model.lean_block([cells[first : first + model.block_rows] for cells in data], dtype)
            blocks.append(replace(block, rough_update=rough))
    return RowsInMemory(blocks)


class _RowsOnWorkers:
    def __init__(self, client: Any, loaders: Sequence[Callable[[], RowsInMemory]]) -> None:
        from mmfa_core.engine.distributed import Spread

        self._spread = Spread(client, loaders)

    def total(self, visit: Callable[[Block | LeanBlock], Sums]) -> Sums:
        total: Sums = self._spread.total(methodcaller("total", visit))
        return total


def _all_rows(model: TableModel, pieces: Sequence[Piece], client: Any) -> Rows:
    if client is None:
        return _load(model, pieces)
    shards = min(max(len(client.nthreads()), 1), len(pieces))
    return _RowsOnWorkers(client, [partial(_load, model, pieces[first::shards]) for first in range(shards)])


def _criteria(sample: pl.DataFrame, layout: Layout, recipe: Recipe) -> dict[int, float]:
    """Lower is better. Under a single Gaussian prior, and until two larger numbers in a row are no better."""
    train = held_out = sample
    if recipe.factors == "validation" and sample.height >= 5:
        is_held_out = np.random.default_rng(recipe.seed).permutation(sample.height) % 5 == 0
        train, held_out = sample.filter(~is_held_out), sample.filter(is_held_out)
    criteria: dict[int, float] = {}
    for factors in _CANDIDATE_FACTORS:
        model = fit_sample(train, layout, replace(recipe, factors=factors, components=1))
        criteria[factors] = -2 * float(model.log_likelihoods(held_out).sum())
        if recipe.factors == "bic":
            parameters = sum(modality.loadings.size for modality in model.modalities)
            criteria[factors] += parameters * float(np.log(train.height))
        if list(criteria).index(min(criteria, key=criteria.__getitem__)) < len(criteria) - 2:
            break
    return criteria

"""Fitting a table: many sweeps over a few of its rows, fewer over more of them, and one over them all.

The early sweeps only find the rough structure, and a sample shows that as well as the whole table does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from mmfa_core.engine.constants import (
    FIRST_STAGE_ROWS,
    LATER_STAGES,
    MODEL_SELECTION_ROWS,
    MOST_DEFAULT_COMPONENTS,
    ROWS_A_COMPONENT,
    STARTING_VARIANCE,
    SWEEPS_BEFORE_MIXTURE,
)
from mmfa_core.engine.latents import Latents
from mmfa_core.engine.loop import Block, Rows, RowsInMemory, Trace, run_em
from mmfa_core.errors import FitError
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.kernels.packed import pack
from mmfa_core.modalities.mixture import MixturePrior
from mmfa_core.table.layout import Layout
from mmfa_core.table.model import LatentRule, TableModel
from mmfa_core.table.rows import all_rows, lean_blocks, started_blocks
from mmfa_core.table.sources import TableSource
from mmfa_core.table.start import starting_latents, starting_mixture

_CANDIDATE_FACTORS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32)


@dataclass(frozen=True)
class FitSettings:
    factors: int | str
    components: int | None
    rule: LatentRule
    is_paper: bool
    max_sweeps: int
    tolerance: float  # nats a row
    seed: int
    on_sweep: Callable[[int, float], None]  # with the sweep's number, and the objective for each row


def fit_table(
    source: TableSource, layout: Layout, settings: FitSettings, client: Any = None
) -> tuple[TableModel, dict[int, float]]:
    """The model, and the criterion of each number of factors that was tried."""
    sample = _shuffled_sample(source, LATER_STAGES[-1][0], np.random.default_rng(settings.seed))
    try:
        criteria = (
            {} if isinstance(settings.factors, int) else _criteria(sample[:MODEL_SELECTION_ROWS], layout, settings)
        )
        factors = min(criteria, key=criteria.__getitem__) if criteria else int(settings.factors)
        model = _fit_sample(sample, layout, replace(settings, factors=factors))
        if source.height > sample.height:
            _sweep(model, all_rows(model, source.partitions, client), source.height, 1, settings)
    except np.linalg.LinAlgError as error:
        raise FitError(f"the fit broke down: {error}") from error
    return model, criteria


def _shuffled_sample(source: TableSource, most: int, rng: np.random.Generator) -> pl.DataFrame:
    picked = np.sort(rng.choice(source.height, min(source.height, most), replace=False))
    return pl.concat(source.rows(picked))[rng.permutation(len(picked))]


def _fit_sample(sample: pl.DataFrame, layout: Layout, settings: FitSettings) -> TableModel:
    components = settings.components or min(MOST_DEFAULT_COMPONENTS, sample.height // ROWS_A_COMPONENT)
    model, blocks = _converge(sample[:FIRST_STAGE_ROWS], layout, replace(settings, components=components))
    held = FIRST_STAGE_ROWS
    for rows, sweeps in LATER_STAGES:
        if (more := sample[held:rows]).height:
            with threadpool_limits(1, "blas"):
                blocks += parallel_map(methodcaller("settled", *model.engine_parts()), lean_blocks(model, more))
            held += more.height
            left = max(settings.max_sweeps - len(model.objective), 1)
            _sweep(model, RowsInMemory(blocks), held, min(sweeps, left), settings)
    if settings.rule.name != "posterior":
        points = [Latents.at(block.latents.mean[:, 1:]) for block in blocks]
        model.prior = starting_mixture(points, 1, np.random.default_rng(settings.seed))
    return model


def _converge(frame: pl.DataFrame, layout: Layout, settings: FitSettings) -> tuple[TableModel, list[Block]]:
    rng, factors, rule = np.random.default_rng(settings.seed), int(settings.factors), settings.rule
    is_posterior = rule.name == "posterior"
    data = layout.encode(frame, rule.dtype)
    model = TableModel(
        layout, layout.modalities(factors, settings.is_paper), MixturePrior.standard(factors), rule, [], False
    )
    start = rng.standard_normal((frame.height, factors)) if settings.is_paper else starting_latents(data, factors, rng)
    start = np.column_stack(
        [np.full(len(start), rule.intercept), np.abs(start) if rule.name == "nonnegative" else start]
    )
    blocks = started_blocks(model, data, start.astype(rule.dtype))
    if is_posterior:
        for block in blocks:
            block.latents.moments[:] += pack(np.diag([0, *[STARTING_VARIANCE] * factors]))

    components = settings.components or 1
    if is_posterior and components > 1 and settings.max_sweeps > SWEEPS_BEFORE_MIXTURE:
        _sweep(model, RowsInMemory(blocks), frame.height, SWEEPS_BEFORE_MIXTURE, settings)
        model.prior = starting_mixture([block.latents for block in blocks], components, rng)
        blocks = [Block(block.data, Latents(block.latents.mean, block.latents.moments)) for block in blocks]
    trace = _sweep(model, RowsInMemory(blocks), frame.height, settings.max_sweeps - len(model.objective), settings)
    model.converged = trace.converged
    return model, blocks


def _sweep(model: TableModel, rows: Rows, height: int, sweeps: int, settings: FitSettings) -> Trace:
    has_latents = isinstance(rows, RowsInMemory) and isinstance(rows.blocks[0], Block)

    def record(trace: Trace) -> None:
        if len(trace.objective) > has_latents:  # starting values have no posterior, so no comparable objective
            model.objective.append(trace.objective[-1] / height)
            settings.on_sweep(len(model.objective), model.objective[-1])

    modalities, update = model.engine_parts()
    tolerance = settings.tolerance * height
    return run_em(modalities, rows, sweeps=sweeps + has_latents, tolerance=tolerance, update=update, on_sweep=record)


def _criteria(sample: pl.DataFrame, layout: Layout, settings: FitSettings) -> dict[int, float]:
    """The BIC, or the validation deviance, by number of factors, until two in a row are no lower than the best.

    Each is fitted under a single Gaussian prior.
    """
    train = held_out = sample
    if settings.factors == "validation" and sample.height >= 5:
        is_held_out = np.random.default_rng(settings.seed).permutation(sample.height) % 5 == 0
        train, held_out = sample.filter(~is_held_out), sample.filter(is_held_out)
    criteria: dict[int, float] = {}
    for factors in _CANDIDATE_FACTORS:
        model = _fit_sample(train, layout, replace(settings, factors=factors, components=1))
        criteria[factors] = -2 * float(model.log_likelihoods(held_out).sum())
        if settings.factors == "bic":
            parameters = sum(modality.loadings.size for modality in model.modalities)
            criteria[factors] += parameters * float(np.log(train.height))
        if list(criteria).index(min(criteria, key=criteria.__getitem__)) < len(criteria) - 2:
            break
    return criteria

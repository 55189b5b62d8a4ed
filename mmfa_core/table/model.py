"""A fitted model of a table, and what it says of rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.engine.constrained import constrained_latents
from mmfa_core.engine.latents import Evidence, Latents, LatentUpdate, paper_latents, point_latents
from mmfa_core.engine.loop import LeanBlock
from mmfa_core.engine.modality import Modality
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.kernels.packed import packed_size
from mmfa_core.modalities.gaussian import Gaussian
from mmfa_core.modalities.mixture import MixturePrior
from mmfa_core.modalities.prior import Ridge
from mmfa_core.storable import storable
from mmfa_core.table.columns import TableModality
from mmfa_core.table.layout import Layout, block_rows

Result = TypeVar("Result")

LATENT_RULES = ("posterior", "ridge", "lasso", "nonnegative")
_TINY_RIDGE = 1e-6


@storable("score_rule")
@dataclass(frozen=True)
class LatentRule:
    """How rows get their latent factors: as a posterior, or as a point estimate under a penalty."""

    name: str
    penalty: float
    intercept: bool

    @property
    def dtype(self) -> Any:
        """The precision of a fit. A tiny ridge penalty would be lost in float32."""
        return np.float32 if self.name == "posterior" else np.float64

    def parts(self, prior: MixturePrior) -> tuple[Modality[None], LatentUpdate]:
        """The modality that stands for the prior, and the update."""
        if self.name == "posterior":
            return prior, prior.posterior
        if self.name == "ridge":
            return Ridge(self.penalty), point_latents if self.intercept else paper_latents
        is_lasso = self.name == "lasso"
        options: dict[str, Any] = {"lasso": self.penalty * is_lasso, "non_negative": not is_lasso}
        return Ridge(_TINY_RIDGE if is_lasso else self.penalty), partial(
            constrained_latents, **options, intercept=self.intercept
        )


@storable("table_model")
@dataclass
class TableModel:
    layout: Layout
    modalities: list[TableModality]
    prior: MixturePrior  # after a fit of point estimates, the Gaussian that they follow
    rule: LatentRule
    objective: list[float]  # at each sweep, for each row
    converged: bool

    @property
    def factors(self) -> int:
        return int(self.prior.means.shape[1])

    @property
    def block_rows(self) -> int:
        widths = sum(len(modality.loadings) for modality in self.modalities)
        return block_rows(2 * widths + 4 * packed_size(self.factors + 1))

    def engine_parts(self) -> tuple[list[Modality[Any]], LatentUpdate]:
        prior, update = self.rule.parts(self.prior)
        return [*self.modalities, prior], update

    def lean_block(self, data: Sequence[Array], dtype: Any = np.float64) -> LeanBlock:
        start = np.append(1, self.prior.weights @ self.prior.means).astype(dtype)
        rough_update = self.prior.merged().posterior if len(self.prior.weights) > 1 else None
        return LeanBlock([*data, None], len(data[0]), start, rough_update=rough_update)

    def transform(self, frame: pl.DataFrame) -> Floats:
        modalities, update = self.engine_parts()

        def of_block(data: list[Array]) -> Floats:
            return self.lean_block(data).settled(modalities, update).latents.mean[:, 1:]

        return np.vstack([np.zeros((0, self.factors)), *self._map(of_block, frame)])

    def log_likelihoods(self, frame: pl.DataFrame, original_units: bool = False) -> Floats:
        """A lower bound on each row's log-density, with its latent factors integrated out."""

        def of_block(data: list[Array]) -> Floats:
            latents = self.prior.posterior(self._evidence(data))
            bound = sum(each.log_likelihoods(cells, latents) for each, cells in zip(self.modalities, data, strict=True))
            log_jacobian = sum(
                column.log_jacobian(_columns_of(data[n], part), original_units)
                for n, part, column in self.layout.places()
            )
            return np.asarray(bound + log_jacobian - latents.divergences)

        return np.concatenate([np.zeros(0), *self._map(of_block, frame)])

    def predictions(
        self, frame: pl.DataFrame, names: Sequence[str], rows: Integers
    ) -> dict[str, tuple[pl.Series, Floats]]:
        """For these columns and rows, at least one: each cell's prediction given its row, and its uncertainty."""
        self._map(len, frame)  # so that a bad value is named by its row in the whole frame
        wanted = [place for place in self.layout.places() if place[2].name in names]

        def of_block(data: list[Array]) -> list[tuple[pl.Series, Floats]]:
            evidence = self._evidence(data)
            totals: list[Any] = [0.0] * len(wanted)
            for responsibility, component in zip(
                self.prior.posterior(evidence).shares.T, self.prior.components(), strict=True
            ):
                latents = component.posterior(evidence)
                natural = {n: self._predictive(n, latents) for n in {n for n, _, _ in wanted}}
                for place, (n, part, column) in enumerate(wanted):
                    totals[place] += responsibility[:, None] * column.moments(
                        natural[n][0][:, part], natural[n][1][:, part]
                    )
            return [column.decode(total) for (_, _, column), total in zip(wanted, totals, strict=True)]

        by_column = zip(*self._map(of_block, frame[rows]), strict=True)
        return {
            column.name: (
                pl.concat([prediction for prediction, _ in parts]),
                np.concatenate([uncertainty for _, uncertainty in parts]),
            )
            for (_, _, column), parts in zip(wanted, by_column, strict=True)
        }

    def _predictive(self, number: int, latents: Latents) -> tuple[Floats, Floats]:
        modality = self.modalities[number]
        mean, variance = modality.natural_parameter(latents)
        return mean, variance + modality.noise if isinstance(modality, Gaussian) else variance

    def _evidence(self, data: list[Array]) -> Evidence:
        return self.lean_block(data).evidence([*self.modalities, self.prior], self.prior.posterior)

    def _map(self, of_block: Callable[[list[Array]], Result], frame: pl.DataFrame) -> list[Result]:
        def visit(first: int) -> Result:
            return of_block(self.layout.encode(frame.slice(first, self.block_rows), np.float64, first))

        with threadpool_limits(1, "blas"):
            return list(parallel_map(visit, range(0, frame.height, self.block_rows)))


def _columns_of(cells: Array, part: slice) -> Array:
    return cells[:, part] if cells.ndim == 2 else cells

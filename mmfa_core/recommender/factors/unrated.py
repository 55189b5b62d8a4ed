"""The factors where there are no ratings: weighted ALS, with side information for the cold items."""

from __future__ import annotations

from dataclasses import replace
from uuid import uuid4

import numpy as np

from mmfa_core.arrays import Floats, Mask
from mmfa_core.engine.modality import Statistics
from mmfa_core.modalities.feedback.implicit import ImplicitUsers, Sweep, update_items, with_diagonal_gram
from mmfa_core.modalities.feedback.population import Population, Shard
from mmfa_core.recommender import constants
from mmfa_core.recommender.factors.fit import FactorFit, Stage
from mmfa_core.recommender.factors.model import ColdStart, FactorModel
from mmfa_core.recommender.factors.neighbours import Neighbours
from mmfa_core.recommender.factors.vectors import Placement, PopulationMoments
from mmfa_core.recommender.settings import Weights
from mmfa_core.recommender.side.cold_start import ColdRegression


class UnratedFit(FactorFit):
    users: ImplicitUsers
    items: Floats
    totals: Statistics

    def sweeps(self) -> tuple[int, int]:
        return constants.IMPLICIT_SWEEPS

    def run(self, stage: Stage, sweeps: int) -> None:
        if not self.objective:
            self._start(stage)
            sweeps -= self._warm_up(stage)
        self._sweep(stage.population, int(stage.counted.counts.sum()), sweeps)

    def cold_start(self, stage: Stage, is_training: Mask) -> ColdStart:
        catalogue, rows = self.catalogue, np.flatnonzero(is_training)
        rows = rows[:: -(-len(rows) // constants.MOST_REGRESSED_ITEMS)]
        factors = with_diagonal_gram(self.items)[0][rows]
        base = ColdRegression.fit_interest(
            catalogue.side, catalogue.features[rows], factors, stage.counted.counts[rows]
        )
        return self._with_text(base, base.for_interest, rows, factors)

    def model(self, stage: Stage, neighbours: Neighbours, cold_start: ColdStart) -> FactorModel:
        counts, (items, gram, turn) = stage.counted.counts, with_diagonal_gram(self.items)
        mean, moments = self.totals["interest"] @ turn, turn.T @ self.totals["gram"] @ turn
        squares = np.vecdot(items, items)[counts > 0]
        population = PopulationMoments(
            mean / self.totals["users"],
            moments / self.totals["users"],
            np.zeros((1, 1)),
            np.zeros(len(gram)),
            np.eye(len(gram)),
            float(constants.DISTANCE_DAMPING * np.median(squares)),
        )
        ones = np.ones((len(items), 1), np.float32)
        placement = Placement(ones, ones.copy(), items, ones[:, :0].copy())
        return self._assemble(stage, replace(self.users, gram=gram), population, placement, neighbours, cold_start)

    def _warm_up(self, stage: Stage) -> int:
        """In a long log, make the first sweeps on a part of the users, and return how many those were.

        They only have to find the broad tastes. The part is the trainer's own, so a cluster is sent nothing for them.
        """
        counts, sample = stage.counted.counts, stage.histories
        wanted = max(constants.WARM_UP_ENTRIES, constants.WARM_UP_ENTRIES_AN_ITEM * int(np.count_nonzero(counts)))
        if 2 * wanted > counts.sum():
            return 0
        part = sample.span(0, min(int(np.searchsorted(sample.starts, wanted)), len(sample)))
        self._sweep(Shard([part]), len(part.items), constants.WARM_UP_SWEEPS)
        return constants.WARM_UP_SWEEPS

    def _sweep(self, population: Population, entries: int, times: int) -> None:
        for _ in range(times):
            items, gram, _ = with_diagonal_gram(self.items)
            sweep = Sweep(uuid4(), replace(self.users, gram=gram), items, constants.USER_STEPS)
            self.items, self.totals = update_items(population, sweep, constants.ITEM_STEPS)
            self.objective.append(float(-self.totals["loss"] / 2 / entries))
            self.on_sweep()

    def _start(self, stage: Stage) -> None:
        """The touched items of a typical user weigh a fixed share of the untouched ones, however sparse the log."""
        counted, weights, usual = self.counted, self.settings.weights, Weights()
        warm, factors = int(np.count_nonzero(counted.counts)), self.settings.factor_count
        mean_strength = stage.histories.strengths.mean() * counted.counts.sum() / counted.users
        confidence = max(warm / (constants.UNTOUCHED_WEIGHT * mean_strength), constants.LEAST_CONFIDENCE)
        ridge = constants.IMPLICIT_RIDGE * weights.interest_ridge / usual.interest_ridge
        self.users = ImplicitUsers(float(confidence * weights.confidence / usual.confidence), ridge, np.zeros(0), warm)
        noise = np.random.default_rng(self.settings.seed).standard_normal((len(self.catalogue), factors), np.float32)
        self.items = noise * (np.sqrt(ridge) * (stage.counted.counts[:, None] > 0)).astype(np.float32)

"""The factors where there are ratings: variational EM on feedback and side information, as modalities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from mmfa_core.arrays import Floats, Mask
from mmfa_core.engine.latents import Latents, LatentUpdate, paper_latents, posterior_latents
from mmfa_core.engine.loop import Block, RowsInMemory, infer, run_em
from mmfa_core.engine.modality import Modality
from mmfa_core.errors import InputError
from mmfa_core.kernels.packed import outer, positions, unpack
from mmfa_core.modalities.feedback.modality import Feedback
from mmfa_core.modalities.feedback.paper import PaperRatings, PaperUsers
from mmfa_core.modalities.feedback.users import UserModel
from mmfa_core.modalities.prior import Ridge
from mmfa_core.modalities.regressed_prior import RegressedPrior
from mmfa_core.recommender.constants import (
    BIAS_OPTIMISM,
    COVARIATE_HISTORY,
    COVARIATE_RIDGE,
    GROUP_ENTRIES,
    GROUP_ENTRIES_AN_ITEM,
    GROUP_USERS,
    NOT_LIKED_STRENGTH,
    PARTIAL_SWEEPS,
    RATED_SWEEPS,
    SHORTEST_MEAN_HISTORY,
    TASTE_SHARE_OF_METRIC,
)
from mmfa_core.recommender.data.counts import FeedbackCounts
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors.fit import FactorFit, Stage
from mmfa_core.recommender.factors.model import ColdStart, FactorModel
from mmfa_core.recommender.factors.neighbours import Neighbours
from mmfa_core.recommender.factors.paper import PAPER_RIDGE, SideInversion, paper_side_modalities, random_latents
from mmfa_core.recommender.factors.start import bias_deviation, starting_latents
from mmfa_core.recommender.factors.vectors import Placement, PopulationMoments
from mmfa_core.recommender.settings import Settings
from mmfa_core.recommender.side.cold_start import ColdRegression
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.recommender.side.text_regression import TextRegression

PAPER_SWEEPS = 30


class _VariationalFit(FactorFit):
    """Only the items with feedback are fitted: they are the rows of `block`."""

    block: Block
    modalities: Sequence[Modality[Any]] = ()

    @property
    def is_warm(self) -> Mask:
        return self.counted.counts > 0

    def _warm_items(self) -> tuple[list[ItemFacts], Any]:
        """Their facts, and for each item of the catalogue its place among them."""
        rows = np.maximum(np.cumsum(self.is_warm) - 1, 0).astype(np.int32)
        return list(compress(self.catalogue.facts, self.is_warm)), rows

    def _sweep(self, stage: Stage, sweeps: int, update: LatentUpdate = posterior_latents) -> None:
        """`sweeps` updates of the users, each followed by one of the items."""
        self.block.data = [stage.population, *self.block.data[1:]]
        rows, on_sweep = RowsInMemory([self.block]), lambda _: self.on_sweep()
        trace = run_em(self.modalities, rows, sweeps=sweeps, on_sweep=on_sweep, update=update)
        self.block.latents = infer(self.modalities, self.block, update)
        self.objective += [value / int(stage.counted.counts.sum()) for value in trace.objective]

    def _placement(self, stage: Stage, shared: int, side_components: Floats) -> Placement:
        latents = self.block.latents
        interest_factors = latents.mean[:, :shared].copy()
        interest_factors[:, 0] = 1
        tables = [latents.mean, latents.moments, interest_factors, side_components]
        if not stage.counted.counts.all():
            for number, table in enumerate(tables):
                tables[number] = np.empty((len(self.catalogue), table.shape[1]), np.float32)
                tables[number][self.is_warm] = table
        return Placement(*tables)


class RatedFit(_VariationalFit):
    """The default method."""

    feedback: Feedback
    has_related_facts: bool  # whether genres or dates say anything of the feedback

    def sweeps(self) -> tuple[int, int]:
        return PARTIAL_SWEEPS if _group_count(self.counted) > 1 else RATED_SWEEPS[0], RATED_SWEEPS[1]

    def run(self, stage: Stage, sweeps: int) -> None:
        if not self.modalities:
            self._start(stage)
        self._sweep(stage, sweeps)
        self.feedback.follow(self.block.latents)

    def cold_start(self, stage: Stage, is_training: Mask) -> ColdStart:
        latents, counts, is_used = self.block.latents, stage.counted.counts[self.is_warm], is_training[self.is_warm]
        shared, features = len(self.feedback.users.gram), self.block.data[1]
        base, unweighted = ColdRegression.fit(self.catalogue.side, features, latents, counts, is_used, shared)
        if not self.has_related_facts:
            base = replace(base, for_components=base.for_components[:, :0])
        return self._with_text(base, unweighted, np.flatnonzero(is_training), latents.mean[is_used])

    def model(self, stage: Stage, neighbours: Neighbours, cold_start: ColdStart) -> FactorModel:
        users, totals, latents = self.feedback.users, self.feedback.totals, self.block.latents
        taste_moments = unpack(totals["taste_moments"]) * users.noise / max(totals["raters"], 1)
        interest, interest_moments = totals["interest"], unpack(totals["interest_moments"])
        population = _population_moments(
            latents, interest / totals["users"], interest_moments / totals["users"], taste_moments
        )
        base = cold_start.base if isinstance(cold_start, TextRegression) else cold_start
        assert isinstance(base, ColdRegression)
        placement = self._placement(stage, len(interest), *base.apply(self.block.data[1], base.for_components))
        return self._assemble(stage, users, population, placement, neighbours, cold_start)

    def _start(self, stage: Stage) -> None:
        counted, factors, side = stage.counted, self.settings.factor_count, self.catalogue.side
        # Some factors serve ratings alone: shared ones trade the ratings' accuracy against the lists'.
        shared = factors - max(factors // 5, min(factors - 1, 1))
        means, variances = starting_latents(stage.histories, counted, shared, factors, self.settings.seed)
        start = Latents.at(means[self.is_warm])
        start.moments[:, np.diagonal(positions(factors + 1))[1:]] += variances[self.is_warm]

        (warm, rows), users = self._warm_items(), starting_users(counted, self.settings, shared)
        users = replace(users, log_length_range=self.counted.log_length_range)
        # A short history's interest points at its own few items, so a regression on it would fit their very ratings.
        ridge = COVARIATE_RIDGE * max(1.0, COVARIATE_HISTORY * counted.users / counted.counts.sum()) ** 2
        self.feedback = Feedback(users, self.counted.scale, rows, self.settings.weights.interest_ridge, ridge)
        if (groups := _group_count(self.counted)) > 1:
            self.feedback.groups, self.feedback.partial_sweeps = groups, PARTIAL_SWEEPS
        features = self.catalogue.features[np.flatnonzero(self.is_warm)]
        are_related = side.are_related(start.mean[:, 1:], features)
        # As a modality, an unrelated column would still claim factors, to explain its own correlations.
        modelled = SideInformation(list(compress(side.columns, are_related)))
        self.has_related_facts = not all(column.is_attribute for column in modelled.columns)
        data, prior = modelled.data(warm), RegressedPrior.start(side.groups, are_related, factors)
        self.block = Block([None, features, *data], start)
        self.modalities = [self.feedback, prior, *modelled.modalities(data, factors + 1)]


class PaperFit(_VariationalFit):
    """The paper's Algorithm 1."""

    def sweeps(self) -> tuple[int, int]:
        return 0, PAPER_SWEEPS

    def run(self, stage: Stage, sweeps: int) -> None:
        if not self.counted.rated.any():
            raise InputError("method 'paper' needs rating values, and these are all plain interactions")
        (warm, rows), factors = self._warm_items(), self.settings.factor_count
        data = self.catalogue.side.data(warm)
        self._ratings, self._side = PaperRatings(rows), paper_side_modalities(self.catalogue.side, data, factors + 1)
        start = random_latents(len(warm), factors, self.settings.seed)
        self.block = Block([None, None, *data], Latents(start, outer(start)))
        self.modalities = [self._ratings, Ridge(PAPER_RIDGE), *self._side]
        self._sweep(stage, sweeps, paper_latents)

    def cold_start(self, stage: Stage, is_training: Mask) -> ColdStart:
        return SideInversion(self.catalogue.side, self._side, self.settings.factor_count)

    def model(self, stage: Stage, neighbours: Neighbours, cold_start: ColdStart) -> FactorModel:
        latents, taste_moments = self.block.latents, unpack(self._ratings.totals["taste_moments"]) / self.counted.users
        population = _population_moments(latents, np.ones(1), np.ones((1, 1)), taste_moments)
        placement = self._placement(stage, 1, latents.mean[:, :0])
        model = self._assemble(stage, PaperUsers(), population, placement, neighbours, cold_start)
        return replace(model, scale=replace(model.scale, mean=0.0, deviation=1.0))


def _group_count(counted: FeedbackCounts) -> int:
    """The early sweeps only find the rough shape, and a large enough group of the users shows that as well as all."""
    enough = max(GROUP_ENTRIES, GROUP_ENTRIES_AN_ITEM * np.count_nonzero(counted.counts))
    return int(min(counted.counts.sum() // enough, counted.users // GROUP_USERS, PARTIAL_SWEEPS))


def starting_users(counted: FeedbackCounts, settings: Settings, shared: int) -> UserModel:
    """The priors' variances and the noise are guesses, which EM goes on to learn."""
    factors, weights = settings.factor_count, settings.weights
    variances = np.array([0.3, *[0.005] * shared, *[0.02] * (factors - shared)])
    taste_by_covariate = np.zeros((shared + 3, factors + 1))
    if factors > shared:  # the last factor starts as the item's bias, which counts alike for everyone
        variances[-1], taste_by_covariate[0, -1] = 0.01, BIAS_OPTIMISM * bias_deviation(counted)
    return UserModel(
        touch_precision=weights.touch_precision
        * max(1.0, SHORTEST_MEAN_HISTORY * counted.users / counted.counts.sum()),
        confidence=weights.confidence * np.array([1, NOT_LIKED_STRENGTH, 1]),
        gram=np.eye(shared + 1),
        interest_prior=np.eye(shared + 1),
        taste_prior=np.diag(1 / variances),
        taste_by_covariate=taste_by_covariate,
        noise=0.6,
        noise_weight=20.0,
        log_length_range=counted.log_length_range,
    )


def _population_moments(
    latents: Latents, interest: Floats, interest_moments: Floats, taste_moments: Floats
) -> PopulationMoments:
    centre = latents.mean.mean(axis=0, dtype=np.float64)
    covariance = unpack(latents.moments.mean(axis=0, dtype=np.float64)) - np.outer(centre, centre)
    by_interest = np.pad(interest_moments - np.outer(interest, interest), (0, len(centre) - len(interest)))
    parts = (by_interest, 1 - TASTE_SHARE_OF_METRIC), (taste_moments, TASTE_SHARE_OF_METRIC)
    metric = sum(share * form / max(np.sum(form * covariance), 1e-12) for form, share in parts)
    return PopulationMoments(interest, interest_moments, taste_moments, centre, np.asarray(metric))

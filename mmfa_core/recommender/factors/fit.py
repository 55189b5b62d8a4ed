"""From feedback and item facts to a fitted model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Latents, paper_latents
from mmfa_core.engine.loop import Block, RowsInMemory, Trace, infer, run_em
from mmfa_core.engine.modality import Modality
from mmfa_core.errors import FitError, InputError
from mmfa_core.kernels.packed import outer, pack, unpack
from mmfa_core.modalities.feedback.modality import Feedback
from mmfa_core.modalities.feedback.paper import PaperRatings, PaperUsers
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.modalities.feedback.users import UserModel
from mmfa_core.modalities.prior import Ridge
from mmfa_core.modalities.regressed_prior import RegressedPrior
from mmfa_core.recommender.data.counts import FeedbackCounts, count_feedback, sample_users
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors.model import ColdStart, FactorModel, Summary, Users
from mmfa_core.recommender.factors.neighbours import Neighbours
from mmfa_core.recommender.factors.paper import PAPER_RIDGE, SideInversion, paper_side_modalities, random_latents
from mmfa_core.recommender.factors.start import item_bias, starting_latents
from mmfa_core.recommender.factors.vectors import ItemVectors, Placement, PopulationMoments
from mmfa_core.recommender.settings import Settings
from mmfa_core.recommender.side.attributes import describe_attributes
from mmfa_core.recommender.side.cold_start import ColdRegression
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.storable import flatten

OnProgress: TypeAlias = Callable[[float], None]  # with the share that is done

SWEEPS = 10
PAPER_SWEEPS = 30
_PARTIAL_SWEEPS = 8
_ENTRIES_A_GROUP, _ENTRIES_AN_ITEM, _USERS_A_GROUP = 500_000, 20, 2_000
_NOT_LIKED_CONFIDENCE = 0.4
_SHORTEST_MEAN_HISTORY = 4  # below it each touch must count for more, or every shared factor shrinks away
_TASTE_SHARE_OF_METRIC = 0.3


@dataclass(frozen=True)
class _Job:
    population: Population
    counted: FeedbackCounts
    warm: Sequence[ItemFacts]  # the items with feedback, which alone are fitted
    rows: Integers  # (catalogue,): each item's place among those
    side: SideInformation
    settings: Settings
    on_progress: OnProgress

    def run(self, modalities: Sequence[Modality[Any]], block: Block, sweeps: int, **options: Any) -> Trace:
        """`sweeps` updates of the users, each followed by one of the items."""

        def report(trace: Trace) -> None:
            self.on_progress((len(trace.objective) + 1) / (sweeps + 2))

        trace = run_em(modalities, RowsInMemory([block]), sweeps=sweeps, on_sweep=report, **options)
        block.latents = infer(modalities, block, **options)
        return trace


@dataclass(frozen=True)
class _Fitted:
    trace: Trace
    latents: Latents
    side_components: Floats
    users: Users
    population: PopulationMoments
    neighbours: Neighbours
    cold_start: ColdStart


def fit_factors(
    population: Population, items: Sequence[ItemFacts], settings: Settings, on_progress: OnProgress = lambda share: None
) -> FactorModel:
    """The users' histories hold row numbers of `items`."""
    counted = count_feedback(population, len(items))
    is_warm = counted.counts > 0
    warm = list(compress(items, is_warm))
    attributes = describe_attributes(warm, settings.attributes)
    rows = np.maximum(np.cumsum(is_warm) - 1, 0).astype(np.int32)
    job = _Job(population, counted, warm, rows, SideInformation.fit(warm, attributes), settings, on_progress)
    is_paper = settings.method == "paper"
    try:
        with threadpool_limits(1, "blas"):
            fitted = _fit_paper(job) if is_paper else _fit_default(job)
    except np.linalg.LinAlgError as error:
        raise FitError(f"the fit broke down: {error}") from error

    entries = int(counted.counts.sum())
    objective = [value / entries for value in fitted.trace.objective]
    summary = Summary(counted.users, len(warm), entries, bool(counted.rated.any()), objective, attributes)
    scale = replace(counted.scale, mean=0.0, deviation=1.0) if is_paper else counted.scale
    vectors = _whole_catalogue(fitted, items, counted)
    model = FactorModel(
        settings, summary, scale, fitted.users, fitted.population, vectors, fitted.neighbours, fitted.cold_start
    )
    if not all(np.isfinite(array).all() for array in flatten(model)[1].values()):
        raise FitError("the fit gave numbers that are not finite")
    on_progress(1.0)
    return model


def _fit_default(job: _Job) -> _Fitted:
    counted, factors = job.counted, job.settings.factor_count
    # Some factors serve ratings alone: shared ones trade the ratings' accuracy against the lists'.
    shared = factors - (max(factors // 5, min(factors - 1, 1)) if counted.rated.any() else 0)
    sample = sample_users(job.population, counted)
    neighbours = Neighbours.fit(sample, counted.scale, len(counted.counts))
    start = Latents.at(starting_latents(sample, counted, shared, factors, job.settings.seed))
    del sample
    start.moments[:] += pack(np.diag([0, *[0.05] * factors])).astype(np.float32)

    users = starting_users(counted, job.settings, shared)
    feedback = Feedback(users, counted.scale, job.rows, job.settings.weights.interest_ridge)
    if (groups := _group_count(counted)) > 1:
        feedback.groups, feedback.partial_sweeps = groups, _PARTIAL_SWEEPS
    features = job.side.features(job.warm)
    are_related = job.side.are_related(start.mean[:, 1:], features)
    # As a modality, an unrelated column would still claim factors, to explain its own correlations.
    modelled = SideInformation(list(compress(job.side.columns, are_related)))
    data = modelled.data(job.warm)
    prior = RegressedPrior.start(job.side.groups, are_related, factors)
    block = Block([job.population, features, *data], start)
    del start
    trace = job.run([feedback, prior, *modelled.modalities(data, factors + 1)], block, SWEEPS)
    feedback.follow(block.latents)

    totals = feedback.totals
    taste_moments = unpack(totals["taste_moments"]) * feedback.users.noise / max(totals["raters"], 1)
    interest = totals["interest"] / totals["users"]
    population = _population_moments(
        block.latents, interest, unpack(totals["interest_moments"]) / totals["users"], taste_moments
    )
    cold = ColdRegression.fit(job.side, features, block.latents, counted.counts[counted.counts > 0], shared + 1)
    if all(column.is_attribute for column in modelled.columns):
        cold = replace(cold, for_components=cold.for_components[:, :0])
    (side_components,) = cold.apply(features, cold.for_components)
    return _Fitted(trace, block.latents, side_components, feedback.users, population, neighbours, cold)


def _group_count(counted: FeedbackCounts) -> int:
    """The early sweeps only find the rough shape, and a large enough group of the users shows that as well as all."""
    enough = max(_ENTRIES_A_GROUP, _ENTRIES_AN_ITEM * np.count_nonzero(counted.counts))
    return int(min(counted.counts.sum() // enough, counted.users // _USERS_A_GROUP, _PARTIAL_SWEEPS))


def starting_users(counted: FeedbackCounts, settings: Settings, shared: int) -> UserModel:
    factors, weights = settings.factor_count, settings.weights
    variances = np.array([0.3, *[0.005] * shared, *[0.02] * (factors - shared)])
    taste_by_covariate = np.zeros((shared + 3, factors + 1))
    if factors > shared:  # the last factor starts as the item's bias, which counts alike for everyone
        variances[-1], taste_by_covariate[0, -1] = 0.01, item_bias(counted)[counted.counts > 0].std()
    return UserModel(
        touch_precision=weights.touch_precision
        * max(1.0, _SHORTEST_MEAN_HISTORY * counted.users / counted.counts.sum()),
        confidence=weights.confidence * np.array([1, _NOT_LIKED_CONFIDENCE, 1]),
        gram=np.eye(shared + 1),
        interest_prior=np.eye(shared + 1),
        taste_prior=np.diag(1 / variances),
        taste_by_covariate=taste_by_covariate,
        noise=0.6,
        noise_weight=20.0,
        log_length_range=counted.log_length_range,
    )


def _fit_paper(job: _Job) -> _Fitted:
    if not job.counted.rated.any():
        raise InputError("method 'paper' needs rating values, and these are all plain interactions")
    factors, data = job.settings.factor_count, job.side.data(job.warm)
    ratings, side = PaperRatings(job.rows), paper_side_modalities(job.side, data, factors + 1)
    start = random_latents(len(job.warm), factors, job.settings.seed)
    block = Block([job.population, None, *data], Latents(start, outer(start)))
    modalities: list[Modality[Any]] = [ratings, Ridge(PAPER_RIDGE), *side]
    trace = job.run(modalities, block, PAPER_SWEEPS, update=paper_latents)
    taste_moments = unpack(ratings.totals["taste_moments"]) / job.counted.users
    population = _population_moments(block.latents, np.ones(1), np.ones((1, 1)), taste_moments)
    cold = SideInversion(job.side, side, factors)
    return _Fitted(trace, block.latents, start[:, :0], PaperUsers(), population, Neighbours.none(), cold)


def _population_moments(
    latents: Latents, interest: Floats, interest_moments: Floats, taste_moments: Floats
) -> PopulationMoments:
    centre = latents.mean.mean(axis=0, dtype=np.float64)
    spread = unpack(latents.moments.mean(axis=0, dtype=np.float64)) - np.outer(centre, centre)
    by_interest = np.pad(interest_moments - np.outer(interest, interest), (0, len(centre) - len(interest)))
    parts = (by_interest, 1 - _TASTE_SHARE_OF_METRIC), (taste_moments, _TASTE_SHARE_OF_METRIC)
    metric = sum(share * form / max(np.sum(form * spread), 1e-12) for form, share in parts)
    return PopulationMoments(interest, interest_moments, taste_moments, centre, np.asarray(metric))


def _whole_catalogue(fitted: _Fitted, items: Sequence[ItemFacts], counted: FeedbackCounts) -> ItemVectors:
    latents, is_warm = fitted.latents, counted.counts > 0
    interest_factors = latents.mean[:, : len(fitted.population.interest)].copy()
    interest_factors[:, 0] = 1
    tables = [latents.mean, latents.moments, interest_factors, fitted.side_components]
    if not is_warm.all():
        for number, placed in enumerate(fitted.cold_start.place(list(compress(items, ~is_warm)))):
            whole = np.empty((len(items), placed.shape[1]), np.float32)
            whole[is_warm], whole[~is_warm] = tables[number], placed
            tables[number] = whole
    return ItemVectors.of(Placement(*tables), counted.counts / counted.counts.sum(), fitted.population)

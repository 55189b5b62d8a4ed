"""From feedback and item facts to a fitted model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.loop import Block, RowsInMemory, Trace, infer, run_em
from mmfa_core.engine.modality import Modality
from mmfa_core.engine.packed import outer, pack, unpack
from mmfa_core.engine.scores import Scores, paper_scores
from mmfa_core.errors import FitError, InputError
from mmfa_core.modalities.feedback.modality import Feedback
from mmfa_core.modalities.feedback.paper import PaperRatings, PaperUsers
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.modalities.feedback.users import UserModel
from mmfa_core.modalities.prior import Ridge
from mmfa_core.modalities.regressed_prior import RegressedPrior
from mmfa_core.recommender.attributes import describe_attributes
from mmfa_core.recommender.census import Census, sample_users, take_census
from mmfa_core.recommender.cold import ColdRegression
from mmfa_core.recommender.facts import ItemFacts
from mmfa_core.recommender.model import ColdStart, FittedModel, Summary, Users
from mmfa_core.recommender.neighbours import Neighbours
from mmfa_core.recommender.paper import PAPER_RIDGE, SideInversion, paper_side_modalities, random_scores
from mmfa_core.recommender.settings import Settings
from mmfa_core.recommender.side import SideInformation
from mmfa_core.recommender.start import item_bias, starting_scores
from mmfa_core.recommender.vectors import Crowd, ItemVectors, Placement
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
    census: Census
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
        block.scores = infer(modalities, block, **options)
        return trace


@dataclass(frozen=True)
class _Fitted:
    trace: Trace
    scores: Scores
    traits: Floats
    users: Users
    crowd: Crowd
    neighbours: Neighbours
    cold_start: ColdStart


def fit_model(
    population: Population, items: Sequence[ItemFacts], settings: Settings, on_progress: OnProgress = lambda share: None
) -> FittedModel:
    """The users' histories hold row numbers of `items`."""
    census = take_census(population, len(items))
    is_warm = census.counts > 0
    warm = list(compress(items, is_warm))
    attributes = describe_attributes(warm, settings.attributes)
    rows = np.maximum(np.cumsum(is_warm) - 1, 0).astype(np.int32)
    job = _Job(population, census, warm, rows, SideInformation.fit(warm, attributes), settings, on_progress)
    is_paper = settings.method == "paper"
    try:
        with threadpool_limits(1, "blas"):
            fitted = _fit_paper(job) if is_paper else _fit_default(job)
    except np.linalg.LinAlgError as error:
        raise FitError(f"the fit broke down: {error}") from error

    entries = int(census.counts.sum())
    objective = [value / entries for value in fitted.trace.objective]
    summary = Summary(census.users, len(warm), entries, bool(census.rated.any()), objective, attributes)
    scale = replace(census.scale, mean=0.0, deviation=1.0) if is_paper else census.scale
    vectors = _whole_catalogue(fitted, items, census)
    model = FittedModel(
        settings, summary, scale, fitted.users, fitted.crowd, vectors, fitted.neighbours, fitted.cold_start
    )
    if not all(np.isfinite(array).all() for array in flatten(model)[1].values()):
        raise FitError("the fit gave numbers that are not finite")
    on_progress(1.0)
    return model


def _fit_default(job: _Job) -> _Fitted:
    census, factors = job.census, job.settings.factor_count
    # Some factors serve ratings alone: shared ones trade the ratings' accuracy against the lists'.
    shared = factors - (max(factors // 5, min(factors - 1, 1)) if census.rated.any() else 0)
    sample = sample_users(job.population, census)
    neighbours = Neighbours.fit(sample, census.scale, len(census.counts))
    start = Scores.at(starting_scores(sample, census, shared, factors, job.settings.seed))
    del sample
    start.moments[:] += pack(np.diag([0, *[0.05] * factors])).astype(np.float32)

    users = starting_users(census, job.settings, shared)
    feedback = Feedback(users, census.scale, job.rows, job.settings.weights.interest_ridge)
    if (groups := _group_count(census)) > 1:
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
    feedback.follow(block.scores)

    totals = feedback.totals
    taste_moments = unpack(totals["taste_moments"]) * feedback.users.noise / max(totals["raters"], 1)
    interest = totals["interest"] / totals["users"]
    crowd = _crowd(block.scores, interest, unpack(totals["interest_moments"]) / totals["users"], taste_moments)
    cold = ColdRegression.fit(job.side, features, block.scores, census.counts[census.counts > 0], shared + 1)
    if all(column.is_attribute for column in modelled.columns):
        cold = replace(cold, for_traits=cold.for_traits[:, :0])
    (traits,) = cold.apply(features, cold.for_traits)
    return _Fitted(trace, block.scores, traits, feedback.users, crowd, neighbours, cold)


def _group_count(census: Census) -> int:
    """The early sweeps only find the rough shape, and a large enough group of the users shows that as well as all."""
    enough = max(_ENTRIES_A_GROUP, _ENTRIES_AN_ITEM * np.count_nonzero(census.counts))
    return int(min(census.counts.sum() // enough, census.users // _USERS_A_GROUP, _PARTIAL_SWEEPS))


def starting_users(census: Census, settings: Settings, shared: int) -> UserModel:
    factors, weights = settings.factor_count, settings.weights
    variances = np.array([0.3, *[0.005] * shared, *[0.02] * (factors - shared)])
    taste_by_habit = np.zeros((shared + 3, factors + 1))
    if factors > shared:  # the last factor starts as the item's bias, which counts alike for everyone
        variances[-1], taste_by_habit[0, -1] = 0.01, item_bias(census)[census.counts > 0].std()
    return UserModel(
        touch_precision=weights.touch_precision * max(1.0, _SHORTEST_MEAN_HISTORY * census.users / census.counts.sum()),
        confidence=weights.confidence * np.array([1, _NOT_LIKED_CONFIDENCE, 1]),
        gram=np.eye(shared + 1),
        interest_prior=np.eye(shared + 1),
        taste_prior=np.diag(1 / variances),
        taste_by_habit=taste_by_habit,
        noise=0.6,
        noise_weight=20.0,
        log_length_range=census.log_length_range,
    )


def _fit_paper(job: _Job) -> _Fitted:
    if not job.census.rated.any():
        raise InputError("method 'paper' needs rating values, and these are all plain interactions")
    factors, data = job.settings.factor_count, job.side.data(job.warm)
    ratings, side = PaperRatings(job.rows), paper_side_modalities(job.side, data, factors + 1)
    start = random_scores(len(job.warm), factors, job.settings.seed)
    block = Block([job.population, None, *data], Scores(start, outer(start)))
    modalities: list[Modality[Any]] = [ratings, Ridge(PAPER_RIDGE), *side]
    trace = job.run(modalities, block, PAPER_SWEEPS, update=paper_scores)
    taste_moments = unpack(ratings.totals["taste_moments"]) / job.census.users
    crowd = _crowd(block.scores, np.ones(1), np.ones((1, 1)), taste_moments)
    cold = SideInversion(job.side, side, factors)
    return _Fitted(trace, block.scores, start[:, :0], PaperUsers(), crowd, Neighbours.none(), cold)


def _crowd(scores: Scores, interest: Floats, interest_moments: Floats, taste_moments: Floats) -> Crowd:
    centre = scores.mean.mean(axis=0, dtype=np.float64)
    spread = unpack(scores.moments.mean(axis=0, dtype=np.float64)) - np.outer(centre, centre)
    by_interest = np.pad(interest_moments - np.outer(interest, interest), (0, len(centre) - len(interest)))
    parts = (by_interest, 1 - _TASTE_SHARE_OF_METRIC), (taste_moments, _TASTE_SHARE_OF_METRIC)
    metric = sum(share * form / max(np.sum(form * spread), 1e-12) for form, share in parts)
    return Crowd(interest, interest_moments, taste_moments, centre, np.asarray(metric))


def _whole_catalogue(fitted: _Fitted, items: Sequence[ItemFacts], census: Census) -> ItemVectors:
    scores, is_warm = fitted.scores, census.counts > 0
    appeal = scores.mean[:, : len(fitted.crowd.interest)].copy()
    appeal[:, 0] = 1
    tables = [scores.mean, scores.moments, appeal, fitted.traits]
    if not is_warm.all():
        for number, placed in enumerate(fitted.cold_start.place(list(compress(items, ~is_warm)))):
            whole = np.empty((len(items), placed.shape[1]), np.float32)
            whole[is_warm], whole[~is_warm] = tables[number], placed
            tables[number] = whole
    return ItemVectors.of(Placement(*tables), census.counts / census.counts.sum(), fitted.crowd)

"""A fitted recommender. Items are row numbers here; ids belong to its callers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Evidence, Latents, posterior_latents
from mmfa_core.kernels.packed import add_outer, pack, unpack
from mmfa_core.kernels.sparse import SparsePattern, group_order
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.population import USERS_A_BLOCK
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.modalities.feedback.users import Influence, Posteriors
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.neighbours import Neighbours, strengths
from mmfa_core.recommender.factors.vectors import ItemVectors, Placement, PopulationMoments, UserVectors
from mmfa_core.recommender.settings import Settings, Weights
from mmfa_core.recommender.side.attributes import AttributeUse
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.storable import storable

# A short history is topped up with this many entries' worth of the crowd's: through the factors, and item by item.
# The second counts in sparse data only, where the factors are too weak to hold even popularity.
_BORROWED_ENTRIES, _POPULAR_ENTRIES = 1.5, 3.0
_SHORT_HISTORY = 15


class Users(Protocol):
    def fold_in(self, histories: Histories, scale: RatingSummary, items: Latents) -> Posteriors: ...

    def influence(self, history: Histories, scale: RatingSummary, items: Latents) -> Influence: ...


class ColdStart(Protocol):
    @property
    def side(self) -> SideInformation: ...

    def place(self, items: Sequence[ItemFacts]) -> Placement: ...

    def parts(self, item: ItemFacts) -> Iterator[tuple[str, Floats, Floats]]: ...


class Prediction(NamedTuple):
    """Ratings, and the standard deviation of a new rating around each, noise included."""

    mean: Floats
    sd: Floats


class FactorProfile(NamedTuple):
    """One user, ready to be matched with any item."""

    history: Histories
    vectors: UserVectors
    nearby: Floats  # (items, 3), over the history's neighbours: interest, Σ closeness × residual, Σ closeness
    residual_weights: Floats  # (traits,): the regression of their residuals on the items' traits


@storable("fit_summary")
@dataclass(frozen=True)
class Summary:
    users: int
    items: int  # with feedback
    ratings: int
    has_ratings: bool  # False where all the feedback was plain interactions
    objective: list[float]  # at each sweep, for each rating
    attributes: list[AttributeUse]


@storable("recommender")
@dataclass(frozen=True)
class FactorModel:
    settings: Settings
    summary: Summary
    scale: RatingSummary
    users: Users
    population: PopulationMoments
    items: ItemVectors
    neighbours: Neighbours
    cold_start: ColdStart

    @property
    def sizes(self) -> tuple[int, int]:
        """Of interest, and of taste."""
        return self.items.interest_factors.shape[1], self.items.means.shape[1]

    @property
    def latents(self) -> Latents:
        return Latents(self.items.means, self.items.moments)

    @property
    def borrowed_interest(self) -> Floats:
        return self.population.interest * (_BORROWED_ENTRIES * self.summary.users / self.summary.ratings)

    def posteriors(self, histories: Histories) -> Posteriors:
        """The training update, for these users alone. A little of the crowd's interest steadies a short history."""
        found = self.users.fold_in(histories, self.scale, self.latents)
        found.interest[:] += self.borrowed_interest
        return found

    def fold_in(self, histories: Histories) -> Floats:
        """A `UserVectors` table."""
        found = self.posteriors(histories)
        return UserVectors(
            found.noise, found.interest, found.taste, found.taste_unit_covariance * found.noise[:, None]
        ).table()

    def profile(self, history: Histories, stored: Floats | None = None) -> FactorProfile:
        """`stored` is what `fold_in` gave for this same history."""
        vectors = UserVectors.of(self.fold_in(history)[0] if stored is None else stored, *self.sizes)
        items, neighbours = self.items, self.neighbours
        residuals = scoring.residuals(
            history.items, history.ratings, self.scale.mean, self.scale.deviation, items.means, vectors.taste
        )
        nearby = scoring.propagate(
            (neighbours.starts, neighbours.targets, neighbours.interest, neighbours.closeness),
            history.items,
            self.strengths(history),
            residuals,
            items.popularity,
            self.popularity_weight(history),
        )
        return FactorProfile(
            history, vectors, nearby, scoring.residual_weights(history.items, residuals, items.side_components)
        )

    def strengths(self, history: Histories) -> Floats:
        """The weight of each entry in its neighbours' interest."""
        return strengths(history.ratings, self.scale) * np.float32(self.settings.weights.neighbour_weight)

    def popularity_weight(self, history: Histories) -> float:
        sparseness = min(1.0, 2 * _SHORT_HISTORY * self.summary.users / self.summary.ratings)
        entries = _POPULAR_ENTRIES * sparseness * _SHORT_HISTORY / (_SHORT_HISTORY + len(history.items))
        return entries * (1 + self.settings.weights.confidence) if self.settings.method == "default" else 0.0

    def standard_ratings(self, profile: FactorProfile, rows: Integers) -> tuple[Floats, Floats]:
        """Their means, and their variances without the noise."""
        items, vectors = self.items, profile.vectors
        user = vectors.taste, profile.residual_weights, profile.nearby
        return scoring.rating_moments(
            (items.means, items.side_components), user, items.moments, vectors.taste_covariance, rows
        )

    def rate(self, profile: FactorProfile, rows: Integers) -> Prediction:
        (mean, variance), scale = self.standard_ratings(profile, rows), self.scale
        rating = scoring.held_within(scale.mean + scale.deviation * mean, scale.lowest, scale.highest)
        return Prediction(rating, scale.deviation * np.sqrt(variance + profile.vectors.noise))

    def predict(self, histories: Histories, users: Integers, rows: Integers) -> Prediction:
        """For pairs of a place among `histories` and an item."""
        prediction = Prediction(np.empty(len(rows)), np.empty(len(rows)))
        starts, order = group_order(users.astype(np.int32), len(histories))
        for user, profile in self.profiles(histories, np.flatnonzero(np.diff(starts))):
            pairs = order[starts[user] : starts[user + 1]]
            prediction.mean[pairs], prediction.sd[pairs] = self.rate(profile, rows[pairs].astype(np.int64))
        return prediction

    def profiles(self, histories: Histories, users: Integers) -> Iterator[tuple[int, FactorProfile]]:
        """Many users', folded in by blocks."""
        for first in range(0, len(users), USERS_A_BLOCK):
            block = users[first : first + USERS_A_BLOCK]
            for user, stored in zip(block.tolist(), self.fold_in(histories.take(block)), strict=True):
                yield user, self.profile(histories.span(user, user + 1), stored)

    def with_weights(self, weights: Weights) -> FactorModel:
        return replace(self, settings=replace(self.settings, weights=weights))

    def with_cold_items(
        self, rows: Integers, facts: Sequence[ItemFacts], raters: Iterable[Histories] = ()
    ) -> FactorModel:
        """With these rows, cold ones or the next free ones, placed anew. `self` shares the result's tables.

        `raters` are the whole histories of users who have rated any of them since.
        """
        means, moments, interest_factors, _ = placement = self.cold_start.place(facts)
        told = self._first_ratings(rows, raters)
        if (heard := told.precision.any(axis=1)).any():
            prior = means[heard]
            covariance = unpack(moments[heard])[:, 1:, 1:] - prior[:, 1:, None] * prior[:, None, 1:]
            precision = np.linalg.inv(covariance.astype(np.float64) + 1e-5 * np.eye(covariance.shape[1]))
            precision = np.pad(precision, ((0, 0), (1, 0), (1, 0)))
            shift = told.shift[heard] + np.einsum("nkl,nl->nk", precision, prior)
            learned = posterior_latents(Evidence(told.precision[heard] + pack(precision), shift))
            interest_factors[heard, 1:] += (learned.mean - prior)[:, 1 : interest_factors.shape[1]]
            means[heard], moments[heard] = learned.mean, learned.moments
        placed = ItemVectors.of(placement, np.zeros(len(rows)), self.population)
        return replace(self, items=self.items.with_rows(rows, placed))

    def _first_ratings(self, rows: Integers, raters: Iterable[Histories]) -> Evidence:
        """What their ratings say of the items. Touches are left out: nobody has yet had the chance to pass one over."""
        evidence = Evidence.none(len(rows), self.sizes[1], np.float32)
        place = np.full(max(len(self.items), rows.max(initial=0) + 1), -1, np.int32)
        place[rows] = np.arange(len(rows))
        is_warm = np.pad(~self.items.cold, (0, len(place) - len(self.items)))
        for histories in raters if self.settings.method == "default" else ():
            found = self.posteriors(histories.keep(is_warm[histories.items]))
            said = histories.keep((place[histories.items] >= 0) & ~np.isnan(histories.ratings))
            targets, users = (np.arange(count, dtype=np.int32) for count in (len(rows), len(said)))
            links, order = SparsePattern(said.starts, place[said.items], targets, users).reversed()
            precision = (1 / found.noise[:, None]).astype(np.float32)
            add_outer(found.taste_unit_covariance, found.taste * np.sqrt(precision))
            links.add_sums(found.taste_unit_covariance, evidence.precision)
            links.add_sums(found.taste * precision, evidence.shift, self.scale.standardise(said.ratings[order]))
        return evidence

"""The fitted factors: folding users in, matching them with items, predicting ratings, and placing cold items."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.latents import Evidence, Latents, posterior_latents
from mmfa_core.kernels.packed import add_outer, pack, unpack
from mmfa_core.kernels.select import zeros_to_borrow
from mmfa_core.kernels.sparse import SparsePattern, group_order
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.population import USERS_A_BLOCK
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.modalities.feedback.users import Influence, Posteriors
from mmfa_core.recommender.constants import BORROWED_ENTRIES, POPULAR_ENTRIES, POPULAR_HISTORY
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.neighbours import Neighbours
from mmfa_core.recommender.factors.vectors import ItemVectors, Placement, PopulationMoments, UserVectors
from mmfa_core.recommender.settings import Settings, Weights
from mmfa_core.recommender.side.attributes import AttributeUse
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.recommender.side.users import UserSide
from mmfa_core.storable import storable


class Users(Protocol):
    def fold_in(self, histories: Histories, scale: RatingSummary, items: Latents) -> Posteriors: ...

    def interest_covariance(self, history: Histories, scale: RatingSummary, items: Latents) -> Floats: ...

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


class UserFactors(NamedTuple):
    """Some users, ready to be matched with any item."""

    histories: Interactions
    interests: Floats  # (entries,): the weight of each in its neighbours' interest
    vectors: Floats  # a `UserVectors` table


class Candidates(NamedTuple):
    """Some items for each of some users."""

    starts: Integers  # (users + 1,) int64
    rows: Integers  # int32

    @classmethod
    def of_one(cls, rows: Integers) -> Candidates:
        return cls(np.array([0, len(rows)]), rows.astype(np.int32, copy=False))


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
    user_side: UserSide | None = None

    @property
    def sizes(self) -> tuple[int, int]:
        """The lengths of a user's interest and taste."""
        return self.items.interest_factors.shape[1], self.items.means.shape[1]

    @property
    def latents(self) -> Latents:
        return Latents(self.items.embedding, self.items.moments)

    @property
    def borrowed_interest(self) -> Floats:
        return self.population.interest * (BORROWED_ENTRIES * self.summary.users / self.summary.ratings)

    def posteriors(self, histories: Histories) -> Posteriors:
        """The training update, for these users alone. A little of the mean user's interest steadies a short history."""
        found = self.users.fold_in(histories, self.scale, self.latents)
        found.interest[:] += self.borrowed_interest
        return found

    def fold_in(self, histories: Histories) -> Floats:
        """Users' factors from their histories, by the training update with the items fixed: a `UserVectors` table."""
        found = self.posteriors(histories)
        return UserVectors(
            found.noise, found.interest, found.taste, found.taste_unit_covariance * found.noise[:, None]
        ).table()

    def user_factors(self, histories: Interactions, stored: Floats | None = None) -> UserFactors:
        """`stored` is what `fold_in` gave for these same histories."""
        vectors = self.fold_in(histories) if stored is None else stored.reshape(len(histories), -1)
        return UserFactors(histories, histories.interests(self.scale), vectors)

    def match(self, users: UserFactors, candidates: Candidates, into: Floats | None = None, column: int = 0) -> Floats:
        """For each candidate, the four numbers that `scoring.match` lists: a new table, or `into` from `column` on."""
        items, links, histories, weights = self.items, self.neighbours, users.histories, self.settings.weights
        into = np.zeros((len(candidates.rows), 4), np.float32) if into is None else into
        scoring.match(
            (items.interest_factors, items.means, items.side_components),
            (items.rating_variance, items.popularity),
            (links.starts, links.targets, links.interest, links.closeness),
            (histories.starts, histories.items, users.interests, histories.ratings),
            users.vectors,
            (self.scale.mean, self.scale.deviation, float(weights.neighbour_weight), float(weights.like_power)),
            self.popularity_weight,
            *candidates,
            zeros_to_borrow(len(items), np.int32),
            into,
            column,
        )
        return into

    @property
    def popularity_weight(self) -> float:
        """For an empty history, in sparse data, where the factors are too weak to hold even popularity.

        `scoring.popularity_share` of it is left for a longer history.
        """
        sparseness = min(1.0, 2 * POPULAR_HISTORY * self.summary.users / self.summary.ratings)
        entries = POPULAR_ENTRIES * sparseness if self.settings.method == "default" and self.sizes[1] > 1 else 0.0
        return entries * (1 + self.settings.weights.confidence)

    def rate(self, users: UserFactors, candidates: Candidates, standard_ratings: Floats) -> Prediction:
        """From the standard ratings that `match` gave for these candidates."""
        items, scale = self.items, self.scale
        limits = scale.mean, scale.deviation, scale.lowest, scale.highest
        return Prediction(
            *scoring.rate(items.means, items.moments, users.vectors, *candidates, standard_ratings, limits)
        )

    def predict(self, histories: Interactions, users: Integers, rows: Integers) -> Prediction:
        """For pairs of a place among `histories` and an item."""
        prediction = Prediction(np.empty(len(rows)), np.empty(len(rows)))
        starts, order = group_order(users.astype(np.int32), len(histories))
        asked = np.flatnonzero(np.diff(starts))
        for first in range(0, len(asked), USERS_A_BLOCK):
            block = asked[first : first + USERS_A_BLOCK]
            edges = np.append(starts[block], starts[block[-1] + 1])
            pairs, found = order[edges[0] : edges[-1]], self.user_factors(histories.take(block))
            candidates = Candidates(edges - edges[0], rows[pairs].astype(np.int32))
            standard = self.match(found, candidates)[:, scoring.RATING].copy()
            prediction.mean[pairs], prediction.sd[pairs] = self.rate(found, candidates, standard)
        return prediction

    def with_weights(self, weights: Weights) -> FactorModel:
        return replace(self, settings=replace(self.settings, weights=weights))

    def with_cold_items(
        self, rows: Integers, facts: Sequence[ItemFacts], raters: Iterable[Histories] = ()
    ) -> FactorModel:
        """With these rows, cold ones or the next free ones, placed anew. `self` shares the result's tables.

        `raters` are the whole histories of users who have rated any of them since.
        """
        means, moments, interest_factors, _ = placement = self.cold_start.place(facts)
        evidence = self._first_ratings(rows, raters)
        if (is_rated := evidence.precision.any(axis=1)).any():
            prior = means[is_rated]
            covariance = unpack(moments[is_rated])[:, 1:, 1:] - prior[:, 1:, None] * prior[:, None, 1:]
            precision = np.linalg.inv(covariance.astype(np.float64) + 1e-5 * np.eye(covariance.shape[1]))
            precision = np.pad(precision, ((0, 0), (1, 0), (1, 0)))
            shift = evidence.shift[is_rated] + np.einsum("nkl,nl->nk", precision, prior)
            learned = posterior_latents(Evidence(evidence.precision[is_rated] + pack(precision), shift))
            interest_factors[is_rated, 1:] += (learned.mean - prior)[:, 1 : interest_factors.shape[1]]
            means[is_rated], moments[is_rated] = learned.mean, learned.moments
        return self.with_placed(rows, placement)

    def with_placed(self, rows: Integers, placement: Placement) -> FactorModel:
        """With cold items in these rows."""
        placed = ItemVectors.of(placement, np.zeros(len(rows)), self.population)
        return replace(self, items=self.items.with_rows(rows, placed))

    def _first_ratings(self, rows: Integers, raters: Iterable[Histories]) -> Evidence:
        """What their ratings say of the items. Touches are left out: nobody has yet had the chance to pass one over."""
        evidence = Evidence.none(len(rows), self.sizes[1], np.float32)
        place = np.full(max(len(self.items), rows.max(initial=0) + 1), -1, np.int32)
        place[rows] = np.arange(len(rows))
        is_warm = np.pad(~self.items.cold, (0, len(place) - len(self.items)))
        for histories in raters if self.settings.method == "default" and self.sizes[1] > 1 else ():
            found = self.posteriors(histories.keep(is_warm[histories.items]))
            ratings = histories.keep((place[histories.items] >= 0) & ~np.isnan(histories.ratings))
            targets, users = (np.arange(count, dtype=np.int32) for count in (len(rows), len(ratings)))
            links, order = SparsePattern(ratings.starts, place[ratings.items], targets, users).reversed()
            precision = (1 / found.noise[:, None]).astype(np.float32)
            add_outer(found.taste_unit_covariance, found.taste * np.sqrt(precision))
            links.add_sums(found.taste_unit_covariance, evidence.precision)
            links.add_sums(found.taste * precision, evidence.shift, self.scale.standardise(ratings.ratings[order]))
        return evidence

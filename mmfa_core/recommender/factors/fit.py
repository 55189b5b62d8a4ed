"""Fitting the factors. A fit can pause to give a model, and go on with more of the feedback."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender.constants import MOST_DESCRIBED_USERS, MOST_REGRESSED_ITEMS
from mmfa_core.recommender.data.counts import FeedbackCounts
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.interactions import Interactions
from mmfa_core.recommender.factors.model import ColdStart, FactorModel, Summary, Users
from mmfa_core.recommender.factors.neighbours import Neighbours
from mmfa_core.recommender.factors.vectors import ItemVectors, Placement, PopulationMoments
from mmfa_core.recommender.settings import Settings
from mmfa_core.recommender.side.catalogue import EncodedCatalogue
from mmfa_core.recommender.side.cold_start import ColdRegression
from mmfa_core.recommender.side.text_regression import TextRegression
from mmfa_core.recommender.side.users import UserSide


class Stage(NamedTuple):
    """The feedback that the fit may see now."""

    population: Population
    counted: FeedbackCounts
    sample: Events
    histories: Interactions  # of the sample


@dataclass
class FactorFit(ABC):
    catalogue: EncodedCatalogue
    counted: FeedbackCounts  # of all the feedback, whatever a stage sees
    settings: Settings
    on_sweep: Callable[[], None]
    objective: list[float] = field(default_factory=list)  # for each entry

    @abstractmethod
    def sweeps(self) -> tuple[int, int]:
        """How many to run without the blend's slice, and how many more with it unless it is negligible."""

    @abstractmethod
    def run(self, stage: Stage, sweeps: int) -> None: ...

    @abstractmethod
    def cold_start(self, stage: Stage, is_training: Mask) -> ColdStart:
        """How side information predicts the factors so far, learned from these of the stage's warm items."""

    @abstractmethod
    def model(self, stage: Stage, neighbours: Neighbours, cold_start: ColdStart) -> FactorModel:
        """The model so far."""

    def _assemble(
        self,
        stage: Stage,
        users: Users,
        population: PopulationMoments,
        placement: Placement,
        neighbours: Neighbours,
        cold_start: ColdStart,
    ) -> FactorModel:
        """`placement` has a row for every item, and those of the cold ones are overwritten."""
        counted = stage.counted
        if len(cold := np.flatnonzero(counted.counts == 0)):
            for table, placed in zip(placement, self.place(cold_start, cold), strict=True):
                table[cold] = placed
        entries, has_ratings = int(counted.counts.sum()), bool(self.counted.rated.any())
        sizes = counted.users, len(self.catalogue) - len(cold), entries
        summary = Summary(*sizes, has_ratings, list(self.objective), self.catalogue.attributes)
        items = ItemVectors.of(placement, counted.counts / entries, population)
        model = FactorModel(
            self.settings, summary, self.counted.scale, users, population, items, neighbours, cold_start
        )
        return replace(model, user_side=_user_side(model, stage))

    def place(self, cold_start: ColdStart, rows: Integers) -> Placement:
        """As `cold_start.place` does, but from what has been read already."""
        if isinstance(cold_start, TextRegression):
            return cold_start.moved(self.place(cold_start.base, rows), self.catalogue.texts.take(rows))
        if isinstance(cold_start, ColdRegression):
            return cold_start.place_features(self.catalogue.features[rows])
        return cold_start.place([self.catalogue.facts[row] for row in rows.tolist()])

    def _with_text(self, base: ColdRegression, weights: Floats, rows: Integers, factors: Floats) -> ColdStart:
        """`factors` are those of `rows`. The text is asked for what `base` gets wrong with these `weights`."""
        catalogue, step = self.catalogue, -(-len(rows) // MOST_REGRESSED_ITEMS)
        if not catalogue.reader.vocabulary:
            return base
        rows = rows[::step]
        (placed,) = base.apply(catalogue.features[rows], weights)
        return TextRegression.fit(base, catalogue.reader, catalogue.texts.take(rows), factors[::step] - placed)


def _user_side(model: FactorModel, stage: Stage) -> UserSide | None:
    described = np.flatnonzero(stage.sample.attributes.astype(bool))[:MOST_DESCRIBED_USERS]
    if not len(described) or model.settings.method == "paper":
        return None
    interest, items = model.posteriors(stage.histories.take(described)).interest, model.items.interest_factors
    return UserSide.fit(stage.sample.attributes[described], interest, items.T @ items)

"""From events and item facts to a fitted model."""

from __future__ import annotations

from collections.abc import Sequence

from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors.fit import OnProgress, fit_factors
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.settings import Settings


def fit_model(
    population: Population, items: Sequence[ItemFacts], settings: Settings, on_progress: OnProgress = lambda share: None
) -> FittedModel:
    """`population` is of `EventShard`s, whose events hold row numbers of `items`."""
    return FittedModel(fit_factors(population, items, settings, on_progress))

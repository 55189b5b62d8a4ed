"""What a fit must know of the feedback before its first sweep: counts, the scale, and a bounded sample of users."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.modality import Statistics
from mmfa_core.errors import InputError
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.population import Population, Shard
from mmfa_core.modalities.feedback.scale import RatingSummary

_SAMPLE_ENTRIES = 2_000_000
_SAMPLE_PAIRS = 300_000_000  # of items within a history, which is what finding neighbours costs


@dataclass(frozen=True)
class FeedbackCounts:
    counts: Integers  # (catalogue,): entries of each item
    rated: Integers  # (catalogue,): those with a value
    rating_sums: Floats  # (catalogue,)
    lengths: Integers  # (catalogue + 1,): how many users have a history of each length
    scale: RatingSummary

    @property
    def users(self) -> int:
        return int(self.lengths[1:].sum())

    @property
    def log_length_range(self) -> tuple[float, float]:
        present = np.flatnonzero(self.lengths[1:]) + 1
        return float(np.log(present[0])), float(np.log(present[-1]))


def count_feedback(population: Population, catalogue: int) -> FeedbackCounts:
    totals = population.total(partial(_count, catalogue))
    if not totals["counts"].any():
        raise InputError("there are no ratings to train on")
    scale = RatingSummary()
    if rated := totals["rated"].sum():
        mean, lowest, highest = totals["rating_sums"].sum() / rated, min(totals["extremes"]), max(totals["extremes"])
        deviation = np.sqrt(max(totals["squares"] / rated - mean**2, 0)) if lowest < highest else 0
        scale = RatingSummary(float(mean), float(deviation or 1), lowest, highest)
    return FeedbackCounts(totals["counts"], totals["rated"], totals["rating_sums"], totals["lengths"], scale)


def sample_users(population: Population, counted: FeedbackCounts) -> Histories:
    """Everyone, if that is affordable. Otherwise each user with a chance inverse to their history's length."""
    length = np.flatnonzero(counted.lengths[1:]) + 1.0
    users = counted.lengths[length.astype(int)]
    length_cap = length[-1]
    while True:
        entries = users * np.minimum(length, length_cap)
        if entries.sum() <= _SAMPLE_ENTRIES and entries @ length <= _SAMPLE_PAIRS:
            break
        length_cap *= 0.9
    return Histories.joined(population.total(partial(_sample, length_cap))["parts"])


def _count(catalogue: int, shard: Shard) -> Statistics:
    counts, rated, lengths = np.zeros(catalogue, int), np.zeros(catalogue, int), np.zeros(catalogue + 1, int)
    rating_sums, squares, extremes = np.zeros(catalogue), 0.0, []
    for part in shard.parts:
        has_value = ~np.isnan(part.ratings)
        items, values = part.items[has_value], part.ratings[has_value].astype(np.float64)
        counts += np.bincount(part.items, minlength=catalogue)
        rated += np.bincount(items, minlength=catalogue)
        rating_sums += np.bincount(items, values, catalogue)
        lengths += np.bincount(part.lengths, minlength=catalogue + 1)
        squares += float(np.square(values).sum())
        extremes += [float(values.min()), float(values.max())] if len(values) else []
    sums = {"counts": counts, "rated": rated, "rating_sums": rating_sums, "lengths": lengths}
    return {**sums, "squares": squares, "extremes": extremes}


def _sample(length_cap: float, shard: Shard) -> Statistics:
    return {
        "parts": [part.take(np.flatnonzero(part.hash_fractions() * part.lengths < length_cap)) for part in shard.parts]
    }

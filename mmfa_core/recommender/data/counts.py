"""What a fit must know of the feedback before its first sweep: counts, the scale, and a bounded sample of users."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.engine.modality import Statistics
from mmfa_core.errors import InputError
from mmfa_core.kernels.compiled import kernel, parallel_map
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.modalities.feedback.scale import RatingSummary
from mmfa_core.recommender.constants import SAMPLE_ENTRIES, SAMPLE_ENTRIES_AN_ITEM, SAMPLE_PAIRS
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.shards import EventShard


class NoFeedbackError(InputError):
    """No event counts for any item."""


@dataclass(frozen=True)
class FeedbackCounts:
    counts: Integers  # (catalogue,): entries of each item
    rated: Integers  # (catalogue,): those with a value
    rating_sums: Floats  # (catalogue,)
    lengths: Integers  # (catalogue + 1,): how many users have a history of each length
    scale: RatingSummary
    described_users: int  # those with attributes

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
        raise NoFeedbackError("there are no ratings to train on, and no events that count for an item")
    scale = RatingSummary()
    if rated := totals["rated"].sum():
        mean, lowest, highest = totals["rating_sums"].sum() / rated, min(totals["extremes"]), max(totals["extremes"])
        deviation = np.sqrt(max(totals["squares"] / rated - mean**2, 0)) if lowest < highest else 0
        scale = RatingSummary(float(mean), float(deviation or 1), lowest, highest)
    return FeedbackCounts(
        totals["counts"], totals["rated"], totals["rating_sums"], totals["lengths"], scale, totals["described"]
    )


def sample_users(population: Population, counted: FeedbackCounts) -> Events:
    """Everyone, if that is affordable. Otherwise each user with a chance inverse to their history's length."""
    length = np.flatnonzero(counted.lengths[1:]) + 1.0
    users, length_cap = counted.lengths[length.astype(int)], length[-1]
    most_entries = max(SAMPLE_ENTRIES, SAMPLE_ENTRIES_AN_ITEM * int(np.count_nonzero(counted.counts)))
    while True:
        entries = users * np.minimum(length, length_cap)
        if entries.sum() <= most_entries and entries @ length <= SAMPLE_PAIRS * most_entries / SAMPLE_ENTRIES:
            break
        length_cap *= 0.9
    parts = population.total(partial(_sample, length_cap))["parts"]
    return Events.joined_by(parts, list(parallel_map(Events.hash_fractions, parts)))


def _count(catalogue: int, shard: EventShard) -> Statistics:
    counts, rated, rating_sums = np.zeros(catalogue, int), np.zeros(catalogue, int), np.zeros(catalogue)
    found = [_count_part(part.items, part.ratings, counts, rated, rating_sums) for part in shard.parts]
    lengths = np.bincount(np.concatenate([[0], *(part.lengths for part in shard.parts)]), minlength=catalogue + 1)
    sums = {"counts": counts, "rated": rated, "rating_sums": rating_sums, "lengths": lengths}
    described = sum(np.count_nonzero(events.attributes.astype(bool)) for events in shard.events)
    extremes = [value for _, lowest, highest in found if lowest <= highest for value in (lowest, highest)]
    return {**sums, "squares": sum(squares for squares, _, _ in found), "extremes": extremes, "described": described}


@kernel
def _count_part(
    items: Integers, ratings: Floats, counts: Integers, rated: Integers, sums: Floats
) -> tuple[float, float, float]:
    """Add to the items' counts, and return the ratings' sum of squares, their lowest and their highest."""
    squares, lowest, highest = 0.0, np.inf, -np.inf
    for entry, item in enumerate(items):
        counts[item] += 1
        if not np.isnan(ratings[entry]):
            rating = np.float64(ratings[entry])
            rated[item] += 1
            sums[item] += rating
            squares += rating**2
            lowest = min(lowest, rating)
            highest = max(highest, rating)
    return squares, lowest, highest


def _sample(length_cap: float, shard: EventShard) -> Statistics:
    def sample(number: int) -> Events:
        part = shard.parts[number]
        is_drawn = (part.hash_fractions() * part.lengths < length_cap) & (part.lengths > 0)
        return shard.events[number].take(np.flatnonzero(is_drawn))

    return {"parts": list(parallel_map(sample, range(len(shard.parts))))}

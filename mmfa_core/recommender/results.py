"""What `Recommender`'s methods return. Ids are text."""

from __future__ import annotations

from typing import NamedTuple


class Recommendation(NamedTuple):
    """One entry of a user's list."""

    item: str
    score: float  # what the list is ordered by; it is positive
    rating: float  # the predicted one; it means nothing where the model was fitted without ratings
    sd: float  # of that rating


class ScoredItem(NamedTuple):
    """One entry of a list that is the same for all users."""

    item: str
    score: float


class Signal(NamedTuple):
    """What one ranking signal adds to the logarithm of a score. A share of 0.7 doubles the score."""

    name: str
    share: float
    items: list[tuple[str, float]]  # the user's items behind it, each with its part of the share, the largest first
    words: list[tuple[str, float]]  # the words that matched, likewise


class Contribution(NamedTuple):
    """What one of the user's items, or one fact about a new item, adds to the factor model's two predictions."""

    name: str  # the item's id, or the fact
    interest: float
    rating: float


class Explanation(NamedTuple):
    """Why an item has its score for a user."""

    item: str
    signals: list[Signal]  # the largest share first; empty with `method="paper"`
    because: list[Contribution]  # of each of the user's items, those that raise the score most first
    side_information: list[Contribution]  # of each fact about an item that had no events at the fit

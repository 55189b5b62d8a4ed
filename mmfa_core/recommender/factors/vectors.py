"""What a fitted model holds for each item and each user."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Array, Floats, Integers, Mask
from mmfa_core.kernels.packed import multiplicity, pack
from mmfa_core.storable import storable


@storable("crowd")
@dataclass(frozen=True)
class PopulationMoments:
    """The training users, summed up."""

    interest: Floats  # (shared size,): their mean
    interest_moments: Floats  # (shared size, shared size): the mean of E[w wᵀ]
    taste_moments: Floats  # (size, size): the mean of E[u uᵀ]
    centre: Floats  # (size,): the mean item
    metric: Floats  # (size, size): two items are as far apart as users' responses to them differ
    item_variance: float = 0.0  # in that metric, what stands for the uncertainty of point estimates

    @cached_property
    def geometry(self) -> tuple[Floats, Floats]:
        """`centre` and `metric` in single precision, for kernels."""
        return self.centre.astype(np.float32), self.metric.astype(np.float32)

    @cached_property
    def taste_scales(self) -> Floats:
        """(packed size,): the order of magnitude of each entry of a user's taste covariance."""
        spread = np.sqrt(np.diagonal(self.taste_moments) + 1e-12)
        return pack(np.outer(spread, spread)).astype(np.float32)


class Placement(NamedTuple):
    """The first four tables of `ItemVectors`."""

    means: Floats
    moments: Floats
    interest_factors: Floats
    side_components: Floats


@storable("item_vectors")
@dataclass(frozen=True)
class ItemVectors:
    means: Floats  # (items, size): E[z]
    moments: Floats  # (items, packed size): E[z zᵀ]
    interest_factors: Floats  # (items, shared size): E[z] as interest sees it; with ratings, `means` but for cold items
    side_components: Floats  # (items, components): genres and date, on which a user's rating residuals are regressed
    popularity: Floats  # (items,): its share of the training feedback
    cold: Mask  # (items,): it had none
    rating_variance: Floats  # (items,): the variance that its uncertainty adds to a typical user's rating
    norm_bound: Floats  # (items,): the root mean square of the users' interest in it
    expected_distance: Floats  # (items,): its expected distance from the mean item

    @classmethod
    def of(cls, placement: Placement, popularity: Floats, population: PopulationMoments) -> Self:
        means, moments, interest_factors, side_components = (
            np.ascontiguousarray(table, np.float32) for table in placement
        )

        def variance(form: Floats) -> Floats:
            total = moments @ (pack(form) * multiplicity(len(form))).astype(np.float32)
            return np.asarray(np.maximum(total - np.vecdot(means @ form, means), 0))

        def squares(table: Floats, form: Floats) -> Floats:
            return np.asarray(np.maximum(np.vecdot(table @ form.astype(np.float32), table), 0))

        has_taste = means.shape[1] > 1
        offset = (means if has_taste else interest_factors) - population.centre.astype(np.float32)
        uncertainty = variance(population.metric) if has_taste else population.item_variance
        expected_distance = np.sqrt(np.maximum(squares(offset, population.metric) + uncertainty, 1e-12))
        norm_bound = np.sqrt(squares(interest_factors, population.interest_moments))
        figures = (
            figure.astype(np.float32) for figure in (variance(population.taste_moments), norm_bound, expected_distance)
        )
        return cls(
            means, moments, interest_factors, side_components, popularity.astype(np.float32), popularity == 0, *figures
        )

    def __len__(self) -> int:
        return len(self.means)

    @property
    def embedding(self) -> Floats:
        """All of the items' factors. Without ratings `means` is only the constant 1."""
        return self.means if self.means.shape[1] > 1 else self.interest_factors

    def tables(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def with_rows(self, rows: Integers, new: ItemVectors) -> ItemVectors:
        """With these rows overwritten or appended. The tables are shared with `self`, not copied."""
        return ItemVectors(*(with_rows(old, rows, more) for old, more in zip(self.tables(), new.tables(), strict=True)))


def with_rows(table: Array, rows: Integers, values: Array) -> Array:
    """With these rows overwritten in place, or appended."""
    table = extended(table, max(len(table), int(rows.max(initial=-1)) + 1))
    table[rows] = values
    return table


def extended(table: Array, length: int) -> Array:
    """A table of `length` rows that starts with `table`. It keeps spare room, so that appending seldom copies."""
    if length == len(table):
        return table
    room = table.base
    if not isinstance(room, Room) or len(room) < length:
        room = Room((length + max(length // 8, 64), *table.shape[1:]), table.dtype)
        room[: len(table)] = table
    return np.ndarray((length, *table.shape[1:]), table.dtype, room)


class Room(np.ndarray):
    """Marks a buffer that `extended` made, and so may grow into."""


class UserVectors(NamedTuple):
    """Some users' posteriors, as views of one float32 table with a row each: the form in which they are stored."""

    noise: Floats  # (users,): the variance of their standard ratings
    interest: Floats  # (users, shared size)
    taste: Floats  # (users, size)
    taste_covariance: Floats  # (users, packed size); empty where only the means were read

    @classmethod
    def of(cls, table: Floats, shared: int, size: int) -> Self:
        """One row gives one user, without the leading axis."""
        taste = 1 + shared
        return cls(table[..., 0], table[..., 1:taste], table[..., taste : taste + size], table[..., taste + size :])

    @staticmethod
    def means_width(shared: int, size: int) -> int:
        """Of a row, up to its covariance."""
        return 1 + shared + size

    def table(self) -> Floats:
        return np.concatenate([self.noise[:, None], *self[1:]], axis=1, dtype=np.float32)

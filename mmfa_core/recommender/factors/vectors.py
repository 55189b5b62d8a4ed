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

    @cached_property
    def interest_whitening(self) -> Floats:
        """W, such that |W w| × an item's `norm_bound` bounds the interest that w takes in it."""
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.interest_moments)), order="C")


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
    interest_factors: (
        Floats  # (items, shared size): E[z] as interest sees it; it differs from `means` for cold items only
    )
    side_components: (
        Floats  # (items, traits): its genres and date as a short vector, on which a user's residuals are regressed
    )
    popularity: Floats  # (items,): its share of the training feedback
    cold: Mask  # (items,): it had none
    rating_variance: Floats  # (items,): the variance that its uncertainty adds to a typical user's rating
    norm_bound: Floats  # (items,): the root mean square of the crowd's interest in it
    expected_distance: Floats  # (items,): its expected distance from the mean item

    @classmethod
    def of(cls, placement: Placement, popularity: Floats, population: PopulationMoments) -> Self:
        means, moments, interest_factors, side_components = (
            np.ascontiguousarray(table, np.float32) for table in placement
        )

        def spread(form: Floats) -> Floats:
            total = moments @ (pack(form) * multiplicity(len(form))).astype(np.float32)
            return np.asarray(np.maximum(total - np.vecdot(means @ form, means), 0))

        offset = means - population.centre
        expected_distance = np.sqrt(
            np.maximum(np.vecdot(offset @ population.metric, offset) + spread(population.metric), 1e-12)
        )
        norm_bound = np.linalg.norm(interest_factors @ np.linalg.cholesky(population.interest_moments), axis=1)
        figures = (
            figure.astype(np.float32) for figure in (spread(population.taste_moments), norm_bound, expected_distance)
        )
        return cls(
            means, moments, interest_factors, side_components, popularity.astype(np.float32), popularity == 0, *figures
        )

    def __len__(self) -> int:
        return len(self.means)

    def tables(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def with_rows(self, rows: Integers, new: ItemVectors) -> ItemVectors:
        """With these rows overwritten or appended. The tables are shared with `self`, not copied."""
        length = max(len(self), int(rows.max(initial=-1)) + 1)
        tables = [extended(table, length) for table in self.tables()]
        for table, values in zip(tables, new.tables(), strict=True):
            table[rows] = values
        return ItemVectors(*tables)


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

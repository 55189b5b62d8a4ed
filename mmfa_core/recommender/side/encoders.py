"""One kind of side information each: as a modality with its data, and as features for the regressions on it.

Values are by item, None where missing. A value that an encoder cannot read counts as missing.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from mmfa_core.arrays import Array, Floats
from mmfa_core.modalities.bernoulli import Bernoulli
from mmfa_core.modalities.categorical import MISSING, Categorical
from mmfa_core.modalities.gaussian import Gaussian
from mmfa_core.modalities.linear import LinearModality
from mmfa_core.modalities.poisson import Poisson
from mmfa_core.recommender.data.facts import is_missing
from mmfa_core.recommender.side.attributes import is_number
from mmfa_core.storable import storable

MOST_LABELS = 1_000
_MOST_MODELLED_LABELS = 48  # the rarer ones are features only
_MOST_COMPONENTS = 32
_KNOTS = 9
_LEAST_VARIANCE = 0.3  # so that no number can claim a factor for itself


class Encoder(Protocol):
    @property
    def width(self) -> int: ...

    def features(self, values: Sequence[Any]) -> csr_array: ...

    def data(self, values: Sequence[Any]) -> Array: ...

    def modality(self, data: Array, size: int) -> LinearModality: ...


def labels_of(value: Any) -> list[str]:
    parts = value if isinstance(value, list | tuple) else [value]
    return [str(part).strip() for part in parts if not is_missing(part)]


@storable("labels")
@dataclass(frozen=True)
class Labels:
    """Genres and tags, any number an item; or with `single`, one category. Case is ignored."""

    names: list[str]  # the most frequent first
    single: bool

    @classmethod
    def fit(cls, values: Sequence[Any], *, single: bool = False, fewest: int = 2, most: int = MOST_LABELS) -> Self:
        counts = Counter(key for value in values for key in {label.casefold() for label in labels_of(value)})
        names = sorted((name for name, count in counts.items() if count >= fewest), key=lambda n: (-counts[n], n))
        return cls(names[:most], single)

    @property
    def width(self) -> int:
        return len(self.names)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def features(self, values: Sequence[Any]) -> csr_array:
        keys = ({label.casefold() for label in labels_of(value)} for value in values)
        found = [sorted(self.places[key] for key in row if key in self.places) for row in keys]
        starts = np.cumsum([0, *map(len, found)])
        columns = np.array([place for row in found for place in row], np.int32)
        return csr_array((np.ones(len(columns)), columns, starts), (len(values), self.width))

    def data(self, values: Sequence[Any]) -> Array:
        flags = self.features(values)[:, :_MOST_MODELLED_LABELS].astype(np.float32).toarray()
        missing = np.array([not labels_of(value) for value in values])
        if self.single:
            return np.where(missing, MISSING, np.where(flags.any(axis=1), flags.argmax(axis=1), flags.shape[1]))
        return np.where(missing[:, None], np.float32(np.nan), flags)

    def modality(self, data: Array, size: int) -> LinearModality:
        if self.single:
            counts = np.bincount(data[data != MISSING], minlength=min(self.width, _MOST_MODELLED_LABELS) + 1) + 0.5
            return Categorical.start(len(counts), size, prior_precision=30.0, offset=np.log(counts))
        return Bernoulli.start(data.shape[1], size)


@storable("number")
@dataclass(frozen=True)
class Number:
    """Read by its rank among the training values, so that neither units nor outliers matter."""

    quantiles: Floats  # distinct, ascending
    ranks: Floats  # of each, in (0, 1)
    is_count: bool

    width = _KNOTS

    @classmethod
    def fit(cls, values: Sequence[Any], *, is_count: bool = False) -> Self:
        numbers = _numbers(values)
        numbers = np.sort(numbers[~np.isnan(numbers)]) if not np.isnan(numbers).all() else np.zeros(1)
        quantiles = np.unique(np.quantile(numbers, np.linspace(0, 1, 65), method="nearest"))
        below, up_to = (np.searchsorted(numbers, quantiles, side) for side in ("left", "right"))
        return cls(quantiles, (below + up_to) / (2 * len(numbers)), is_count)

    def _rank(self, values: Sequence[Any]) -> Floats:
        numbers = _numbers(values)
        return np.where(np.isnan(numbers), np.nan, np.interp(numbers, self.quantiles, self.ranks))

    def features(self, values: Sequence[Any]) -> csr_array:
        return _hats(self._rank(values))

    def data(self, values: Sequence[Any]) -> Array:
        if self.is_count:
            counts = _numbers(values)
            return np.where(counts >= 0, counts, np.nan).astype(np.float32)[:, None]
        return np.asarray(ndtri(self._rank(values)), np.float32)[:, None]

    def modality(self, data: Array, size: int) -> LinearModality:
        if self.is_count:
            mean = (np.nansum(data) + 0.5) / (np.sum(~np.isnan(data)) + 1)
            return Poisson.start(1, size, offset=np.log([mean]))
        return Gaussian.start(1, size, least_variance=_LEAST_VARIANCE)


@storable("age")
@dataclass(frozen=True)
class Age:
    """The release date as log age, which tells recent years apart. Beyond the training dates it stays level."""

    newest: float
    oldest: float
    mean: float
    deviation: float

    width = _KNOTS

    @classmethod
    def fit(cls, values: Sequence[Any]) -> Self:
        years = _numbers(values)
        years = years[~np.isnan(years)]
        oldest, newest = np.quantile(years, [0.002, 0.998], method="nearest")  # a mistyped year must not set the range
        ages = np.log1p(newest - np.clip(years, oldest, newest))
        return cls(float(newest), float(oldest), float(ages.mean()), float(ages.std() or 1))

    @property
    def knots(self) -> Floats:
        """The standardised log age at which each feature peaks."""
        return np.asarray((np.linspace(0, np.log1p(self.newest - self.oldest), _KNOTS) - self.mean) / self.deviation)

    def _log_age(self, values: Sequence[Any]) -> Floats:
        return np.asarray(np.log1p(self.newest - np.clip(_numbers(values), self.oldest, self.newest)))

    def features(self, values: Sequence[Any]) -> csr_array:
        return _hats(self._log_age(values) / (np.log1p(self.newest - self.oldest) or 1))

    def data(self, values: Sequence[Any]) -> Array:
        return ((self._log_age(values) - self.mean) / self.deviation).astype(np.float32)[:, None]

    def modality(self, data: Array, size: int) -> LinearModality:
        return Gaussian.start(1, size, least_variance=_LEAST_VARIANCE)


@storable("embedding")
@dataclass(frozen=True)
class Embedding:
    """A vector's leading principal components."""

    centre: Floats  # (length,)
    axes: Floats  # (length, components), scaled so that the components' variances average 1

    @classmethod
    def fit(cls, values: Sequence[Any]) -> Self:
        lengths = Counter(len(value) for value in values if isinstance(value, list))
        vectors = _vectors(values, lengths.most_common(1)[0][0] if lengths else 0)
        vectors = vectors[~np.isnan(vectors).any(axis=1)]
        if vectors.size == 0:
            return cls(np.zeros(0), np.zeros((0, 0)))
        centre = vectors.mean(axis=0)
        variances, axes = np.linalg.eigh((vectors - centre).T @ (vectors - centre) / len(vectors))
        spread = np.sqrt(max(variances[-_MOST_COMPONENTS:].mean(), 0)) or 1
        return cls(centre, axes[:, -_MOST_COMPONENTS:] / spread)

    @property
    def width(self) -> int:
        return int(self.axes.shape[1])

    def features(self, values: Sequence[Any]) -> csr_array:
        return csr_array(np.nan_to_num(self.data(values)).astype(np.float64) / np.sqrt(self.width))

    def data(self, values: Sequence[Any]) -> Array:
        components = (_vectors(values, len(self.centre)) - self.centre) @ self.axes
        return np.asarray(np.clip(components, -10, 10), np.float32)

    def modality(self, data: Array, size: int) -> LinearModality:
        # The floor grows with the width, or a wide vector would outvote an item's ratings.
        return Gaussian.start(self.width, size, least_variance=max(_LEAST_VARIANCE, self.width / 4))


def _numbers(values: Sequence[Any]) -> Floats:
    return np.array([value if is_number(value) and abs(value) < 1e30 else np.nan for value in values], np.float64)


def _vectors(values: Sequence[Any], length: int) -> Floats:
    vectors = np.full((len(values), length), np.nan)
    for row, value in enumerate(values):
        if isinstance(value, list) and len(value) == length:
            vectors[row] = _numbers(value)
    return vectors


def _hats(shares: Floats) -> csr_array:
    """A piecewise linear basis on 0–1. NaN gives a row of zeros."""
    return csr_array(np.nan_to_num(np.maximum(1 - np.abs(shares[:, None] * (_KNOTS - 1) - np.arange(_KNOTS)), 0)))

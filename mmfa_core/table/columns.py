"""For each family, the encoding of a frame's column as a modality's data, and the decoding of its predictions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from scipy.special import expit, logit, softmax

from mmfa_core.arrays import Array, Floats
from mmfa_core.engine.constants import (
    CATEGORICAL_PRIOR_PRECISION,
    DIRECTION_PRIOR_PRECISION,
    MOST_CATEGORIES,
    NOISE_FLOOR_RANGE,
)
from mmfa_core.modalities.bernoulli import Bernoulli
from mmfa_core.modalities.categorical import MISSING, Categorical
from mmfa_core.modalities.exponential import Exponential
from mmfa_core.modalities.gaussian import Gaussian
from mmfa_core.modalities.linear import LinearModality
from mmfa_core.modalities.multinomial import Multinomial
from mmfa_core.modalities.poisson import Poisson
from mmfa_core.modalities.scalar import bounded_exp
from mmfa_core.modalities.von_mises_fisher import VonMisesFisher, expected_direction
from mmfa_core.storable import storable
from mmfa_core.table.cells import Cells

TableModality = LinearModality | Multinomial

_FARTHEST = 1e4  # standard deviations; beyond it float32 sums lose the other rows
_SAMPLE = 100_000
_TOO_FEW_SECONDS = 3e7  # for a date: it is a year, a spreadsheet's count of days, or digits such as 20190113


@dataclass(frozen=True)
class Column(ABC):
    name: str
    family: str

    is_scalar: ClassVar[bool] = True  # such columns of one family share a modality

    @classmethod
    @abstractmethod
    def fit(cls, cells: Cells) -> Self: ...

    @abstractmethod
    def encode(self, cells: Cells) -> Array:
        """The modality's data: (rows, width), or (rows,) for labels."""

    @classmethod
    @abstractmethod
    def modality(cls, columns: Sequence[Self], size: int, is_paper: bool) -> TableModality: ...

    @abstractmethod
    def moments(self, mean: Floats, variance: Floats) -> Floats:
        """(rows, any): expectations under a Gaussian η, which may be averaged over a mixture and given to `decode`."""

    def decode(self, moments: Floats) -> tuple[pl.Series, Floats]:
        """The point prediction of each cell, and its uncertainty."""
        return pl.Series(moments[:, 0]), np.sqrt(np.maximum(moments[:, 1] - moments[:, 0] ** 2, 0))

    def log_jacobian(self, data: Array, original_units: bool) -> Floats | float:
        """What turns the density of the encoded cells into that of the cells, or of a skewed column's logarithms."""
        return 0.0


@storable("number_column")
@dataclass(frozen=True)
class NumberColumn(Column):
    """Real numbers, standardised. `skewed` first takes asinh(x / scale), a logarithm that also allows 0 and below."""

    asinh_scale: float | None
    centre: float
    sd: float
    least_variance: float
    lowest: float
    highest: float
    holds_dates: bool = False

    @classmethod
    def fit(cls, cells: Cells) -> Self:
        values = present(cells.numbers())
        sample = values[:: len(values) // _SAMPLE + 1]
        asinh_scale = best_asinh_scale(sample)[0] if cells.family == "skewed" else None
        transformed = sample if asinh_scale is None else np.arcsinh(sample / asinh_scale)
        sd = (
            float(transformed.std())
            or float((values if asinh_scale is None else np.arcsinh(values / asinh_scale)).std())
            or 1.0
        )
        gaps = np.diff(np.unique(transformed)) / sd
        rounding = float(np.median(gaps)) ** 2 / 12 if len(gaps) else 1.0  # or a mixture would sit on whole numbers
        least = float(np.clip(rounding, *NOISE_FLOOR_RANGE))
        limits, holds_dates = (values.min(), values.max()), cells.series.dtype in (pl.Date, pl.Datetime)
        return cls(cells.series.name, cells.family, asinh_scale, transformed.mean(), sd, least, *limits, holds_dates)

    def encode(self, cells: Cells) -> Array:
        values = cells.numbers()
        if self.holds_dates and self.lowest > _TOO_FEW_SECONDS and not cells.series.dtype.is_temporal():
            cells.refuse(np.abs(values) < _TOO_FEW_SECONDS, "a date, or its seconds since 1970")
        values = values if self.asinh_scale is None else np.arcsinh(values / self.asinh_scale)
        return np.asarray(np.clip((values - self.centre) / self.sd, -_FARTHEST, _FARTHEST)[:, None])

    @classmethod
    def modality(cls, columns: Sequence[Self], size: int, is_paper: bool) -> TableModality:
        least, per_entry = np.array([column.least_variance for column in columns]), columns[0].family == "student"
        modality = Gaussian.start(len(columns), size, least_variance=least, per_entry=per_entry)
        return modality.as_in_paper() if is_paper else modality

    def log_jacobian(self, data: Array, original_units: bool) -> Floats | float:
        log_slope = np.log(self.sd)
        if self.asinh_scale is not None and original_units:
            transformed = self.centre + self.sd * np.nan_to_num(data[:, 0])
            log_slope += np.log(self.asinh_scale / 2) + np.logaddexp(transformed, -transformed)
        return np.where(np.isnan(data[:, 0]), 0, -log_slope)

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        if self.asinh_scale is None:  # still standardised, since a large centre would swamp the variance
            return np.hstack([mean, mean**2 + variance])
        transformed = np.clip(
            self.centre + self.sd * mean, *np.arcsinh(np.array([self.lowest, self.highest]) / self.asinh_scale)
        )
        growth = bounded_exp(self.sd**2 * variance / 2)
        return np.hstack([np.sinh(transformed) * growth, (np.cosh(2 * transformed) * growth**4 - 1) / 2])

    def decode(self, moments: Floats) -> tuple[pl.Series, Floats]:
        prediction, sd = super().decode(moments)
        origin, unit = (self.centre, self.sd) if self.asinh_scale is None else (0, self.asinh_scale)
        return (origin + unit * prediction).clip(self.lowest, self.highest), unit * sd * (self.lowest < self.highest)


@storable("amount_column")
@dataclass(frozen=True)
class AmountColumn(Column):
    """Poisson or exponential, both with mean exp η."""

    mean: float
    highest: float | None = None

    @classmethod
    def fit(cls, cells: Cells) -> Self:
        unfitted = cls(cells.series.name, cells.family, 1.0)
        values = present(unfitted.encode(cells))
        return replace(unfitted, mean=float(values.mean()) or 0.5 / len(values), highest=float(values.max()))

    def encode(self, cells: Cells) -> Array:
        values = cells.numbers()
        if self.family == "poisson":
            cells.refuse((values < 0) | (values % 1 > 0) | (values > 1e9), "a whole number from 0 to a billion")
            return values[:, None]
        cells.refuse(values < 0, "a number from 0 up")
        return np.asarray(values[:, None] / self.mean)

    @classmethod
    def modality(cls, columns: Sequence[Self], size: int, is_paper: bool) -> TableModality:
        if columns[0].family == "poisson":
            return Poisson.start(len(columns), size, offset=np.log([column.mean for column in columns]))
        return Exponential.start(len(columns), size)

    def log_jacobian(self, data: Array, original_units: bool) -> Floats | float:
        return 0.0 if self.family == "poisson" else np.where(np.isnan(data[:, 0]), 0, -np.log(self.mean))

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        first, second = bounded_exp(mean + variance / 2), bounded_exp(2 * (mean + variance))
        if self.family == "poisson":
            return np.hstack([first, first + second])
        return np.hstack([self.mean * first, 2 * self.mean**2 * second])

    def decode(self, moments: Floats) -> tuple[pl.Series, Floats]:
        prediction, sd = super().decode(moments)
        return prediction.clip(0, self.highest), sd


@storable("trials_column")
@dataclass(frozen=True)
class TrialsColumn(Column):
    """Bernoulli, or `binomial(trials)`; a bare `binomial` takes the largest value for the trials."""

    trials: int
    share: float

    @classmethod
    def fit(cls, cells: Cells) -> Self:
        values, (name, _, given) = present(cells.numbers()), cells.family.rstrip(")").partition("(")
        trials = 1 if name == "bernoulli" else int(given or max(values.max(), 1))
        unfitted = cls(cells.series.name, name, trials, 0.5)
        unfitted.encode(cells)
        return replace(unfitted, share=float((values.sum() + 0.5) / (trials * len(values) + 1)))

    def encode(self, cells: Cells) -> Array:
        values = cells.numbers()
        cells.refuse(
            (values < 0) | (values > self.trials) | (values % 1 > 0), f"a whole number from 0 to {self.trials}"
        )
        return values[:, None]

    @classmethod
    def modality(cls, columns: Sequence[Self], size: int, is_paper: bool) -> TableModality:
        trials, shares = np.array([(column.trials, column.share) for column in columns]).T
        return Bernoulli.start(len(columns), size, trials=trials, offset=logit(shares) * (not is_paper))

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        nodes, weights = np.polynomial.hermite_e.hermegauss(9)
        probability, trials = expit(mean + np.sqrt(variance) * nodes), self.trials
        parts = trials * probability, trials * probability * (1 + (trials - 1) * probability)
        return np.column_stack([part @ weights / weights.sum() for part in parts])

    def decode(self, moments: Floats) -> tuple[pl.Series, Floats]:
        prediction, sd = super().decode(moments)
        return (
            (prediction.round(), np.minimum(moments[:, 0], 1 - moments[:, 0])) if self.trials == 1 else (prediction, sd)
        )


@dataclass(frozen=True)
class _SoftmaxColumn(Column):
    counts: Floats  # (categories,), in training

    is_scalar = False

    @classmethod
    def modality(cls, columns: Sequence[Self], size: int, is_paper: bool) -> TableModality:
        counts = columns[0].counts + 0.5
        if is_paper:
            return Multinomial.start(len(counts), size)
        return Categorical.start(
            len(counts), size, prior_precision=CATEGORICAL_PRIOR_PRECISION, offset=np.log(counts / counts.sum())
        )

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        return np.asarray(softmax(mean + variance / 2, axis=1))


@storable("label_column")
@dataclass(frozen=True)
class LabelColumn(_SoftmaxColumn):
    """The last category stands for every label that training did not see, or that was too rare to keep."""

    labels: list[str]

    @classmethod
    def fit(cls, cells: Cells) -> Self:
        counts = (
            cells.labels().alias("label").drop_nulls().value_counts().sort("count", "label", descending=[True, False])
        )
        kept = counts.head(MOST_CATEGORIES)
        totals = np.append(kept["count"].to_numpy(), int(counts["count"].slice(MOST_CATEGORIES).sum())).astype(float)
        return cls(cells.series.name, cells.family, totals, kept["label"].to_list())

    def encode(self, cells: Cells) -> Array:
        labels = cells.labels()
        codes = labels.cast(pl.Enum(self.labels), strict=False).to_physical().cast(pl.Int32)
        if len(unknown := (codes.is_null() & labels.is_not_null()).arg_true()):
            codes = codes.scatter(unknown, self._codes_after_normalising(labels[unknown]))
        return codes.fill_null(MISSING).to_numpy(writable=True)

    def _codes_after_normalising(self, labels: pl.Series) -> pl.Series:
        """Unicode can spell one accented label in two ways, so unknown labels are matched again in NFC."""
        known = {label: code for code, label in enumerate(pl.Series(self.labels).str.normalize("NFC"))}
        return labels.str.normalize("NFC").replace_strict(known, default=len(self.labels), return_dtype=pl.Int32)

    def decode(self, moments: Floats) -> tuple[pl.Series, Floats]:
        return pl.Series(self.labels).gather(moments[:, :-1].argmax(axis=1)), 1 - moments[:, :-1].max(axis=1)


@storable("level_column")
@dataclass(frozen=True)
class LevelColumn(LabelColumn):
    """A number that takes few values: modelled as labels, and imputed by its mean."""

    @classmethod
    def fit(cls, cells: Cells) -> Self:
        return super().fit(replace(cells, series=pl.Series(cells.series.name, cells.numbers())))

    def encode(self, cells: Cells) -> Array:
        return super().encode(replace(cells, series=pl.Series(cells.numbers())))

    def decode(self, moments: Floats) -> tuple[pl.Series, Floats]:
        probabilities, levels = (
            moments[:, :-1] + np.finfo(float).tiny,
            np.array(self.labels, float),
        )  # far out, all are 0
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        return Column.decode(self, probabilities @ np.column_stack([levels, levels**2]))


@storable("counts_column")
@dataclass(frozen=True)
class CountsColumn(_SoftmaxColumn):
    """A list of counts a row."""

    typical_trials: float

    @classmethod
    def fit(cls, cells: Cells) -> Self:
        counts = _counts(cells, None)
        return cls(cells.series.name, cells.family, np.nansum(counts, axis=0), float(np.nanmean(counts.sum(axis=1))))

    def encode(self, cells: Cells) -> Array:
        return _counts(cells, len(self.counts))

    def decode(self, moments: Floats) -> tuple[pl.Series, Floats]:
        sd = np.sqrt(self.typical_trials * np.sum(moments * (1 - moments), axis=1))
        return pl.Series(self.typical_trials * moments).arr.to_list(), sd


@storable("direction_column")
@dataclass(frozen=True)
class DirectionColumn(Column):
    """A unit vector a row, or an angle in radians."""

    is_angle: bool
    offset: Floats  # (dimensions,): the κμ that fits the column alone

    is_scalar = False

    @classmethod
    def fit(cls, cells: Cells) -> Self:
        unfitted = cls(cells.series.name, cells.family, not cells.series.dtype.is_nested(), np.zeros(0))
        mean = np.nanmean(unfitted.encode(cells), axis=0)
        square = min(float(mean @ mean), 0.999)
        return replace(unfitted, offset=mean * (len(mean) - square) / (1 - square))  # Banerjee et al. (2005)

    def encode(self, cells: Cells) -> Array:
        if self.is_angle:
            angles = cells.numbers()
            return np.column_stack([np.cos(angles), np.sin(angles)])
        vectors = cells.vectors(len(self.offset))
        lengths = np.linalg.norm(vectors, axis=1)
        cells.refuse(np.abs(lengths - 1) > 0.01, "a vector of length 1")
        return np.asarray(vectors / lengths[:, None])

    @classmethod
    def modality(cls, columns: Sequence[Self], size: int, is_paper: bool) -> TableModality:
        return VonMisesFisher.start(
            len(columns[0].offset), size, prior_precision=DIRECTION_PRIOR_PRECISION, offset=columns[0].offset
        )

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        return expected_direction(mean)

    def decode(self, moments: Floats) -> tuple[pl.Series, Floats]:
        length = np.clip(np.linalg.norm(moments, axis=1), 1e-12, 1)
        prediction: Any = (
            np.arctan2(moments[:, 1], moments[:, 0]) if self.is_angle else (moments / length[:, None]).tolist()
        )
        return pl.Series(prediction), np.sqrt(-2 * np.log(length))  # the circular standard deviation


def present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def best_asinh_scale(values: Floats) -> tuple[float, float]:
    """The scale at which asinh makes the values likeliest as a Gaussian, and the gain in nats a value over none."""
    typical = float(np.median(np.abs(values[values != 0]))) if values.any() else 1.0
    if values.std() == 0:
        return typical, 0.0
    scales = typical * np.array([0.25, 0.5, 1, 2, 4])
    costs = [
        np.log(np.arcsinh(values / each).std() + 1e-300) + np.log(np.hypot(values, each)).mean() for each in scales
    ]
    return float(scales[np.argmin(costs)]), float(np.log(values.std()) - min(costs))


def _counts(cells: Cells, length: int | None) -> Floats:
    counts = cells.vectors(length)
    cells.refuse(np.sum((counts < 0) | (counts % 1 > 0), axis=1) > 0, "a list of whole numbers from 0 up")
    return counts

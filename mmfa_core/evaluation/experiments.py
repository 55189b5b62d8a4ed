"""The statistics of an A/B test that may be looked at any number of times, and stopped at any of them.

The unit is the user: each has one outcome, such as their clicks or their revenue so far. An ordinary confidence
interval holds for one look, and someone who looks daily will sooner or later see it miss. A *confidence sequence* is
wider, and holds for all looks at once. This is the asymptotic one of Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas,
"Time-uniform central limit theory and asymptotic confidence sequences" (2021).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

ALPHA = 0.05  # the chance that any interval of an experiment ever misses the truth
_TIGHTEST_AT_USERS = 5_000  # fixed beforehand, as the guarantee requires
_ROUNDING = 1e-9  # a generous bound on the relative error of a mean
_SAMPLE_RATIO_ALPHA = 0.001  # strict, since a warning that cries wolf is soon ignored


class Outcomes(NamedTuple):
    """All that is needed of one variant's users. A database can add these up without handing over its rows."""

    users: int
    total: float
    total_of_squares: float

    @classmethod
    def of(cls, outcomes: ArrayLike) -> Outcomes:
        """From one number for each user."""
        values = np.asarray(outcomes, np.float64)
        return cls(len(values), float(values.sum()), float(values @ values))

    @property
    def mean(self) -> float:
        return self.total / self.users

    @property
    def variance(self) -> float:
        return max(self.total_of_squares - self.total * self.mean, 0.0) / max(self.users - 1, 1)


class Difference(NamedTuple):
    """A variant's mean outcome less the control's, with the interval that holds the truth."""

    estimate: float
    low: float
    high: float


def differences_from_control(variants: Sequence[Outcomes]) -> list[Difference | None]:
    """One for each variant after the first, which is the control. None while either of the two has no user."""
    control, *others = variants
    alpha = ALPHA / len(others)  # Bonferroni: each further variant is a further chance of a fluke
    return [_difference(control, other, alpha) if control.users and other.users else None for other in others]


def winning_variant(differences: Sequence[Difference | None]) -> int | None:
    """The winner's place among the variants, given `differences_from_control`, or None if there is none yet.

    Of those that clearly beat the control, the one that is furthest ahead wins. The control, 0, wins once it clearly
    beats all the others.
    """
    ahead = {place: found.estimate for place, found in enumerate(differences, 1) if found and found.low > 0}
    if ahead:
        return max(ahead, key=ahead.__getitem__)
    return 0 if all(found and found.high < 0 for found in differences) else None


def has_sample_ratio_mismatch(users: Sequence[int], shares: Sequence[float]) -> bool:
    """Whether the variants' sizes are too far from their shares for chance, by Pearson's chi-squared test."""
    expected = sum(users) * np.divide(shares, sum(shares))
    if expected.min() < 5:  # the usual condition for this test
        return False
    statistic = np.sum((np.asarray(users) - expected) ** 2 / expected)
    return bool(chdtrc(len(users) - 1, statistic) < _SAMPLE_RATIO_ALPHA)


def _difference(control: Outcomes, variant: Outcomes, alpha: float) -> Difference:
    estimate = variant.mean - control.mean
    margin = _standard_error(control, variant) * _standard_errors_wide(control.users + variant.users, alpha)
    # Where all users are alike, as at one fixed price, there is no variance, and a rounding error would win.
    margin = max(margin, _ROUNDING * abs(control.mean))
    return Difference(estimate, estimate - margin, estimate + margin)


def _standard_error(control: Outcomes, variant: Outcomes) -> float:
    """The larger of Welch's, and the one that takes both variants' users as one population.

    Revenue has a heavy tail. A small variant that has not yet met a big spender has both a low mean and a low variance,
    so by Welch's alone it would seem to lose for certain. The pooled variance knows of the other's big spenders.
    """
    everyone = Outcomes(
        control.users + variant.users,
        control.total + variant.total,
        control.total_of_squares + variant.total_of_squares,
    )
    welch = control.variance / control.users + variant.variance / variant.users
    pooled = everyone.variance / control.users + everyone.variance / variant.users
    return math.sqrt(max(welch, pooled))


def _standard_errors_wide(users: int, alpha: float) -> float:
    """What stands in place of a single look's 1.96. For an alpha of 0.05 it is 3.04 at its lowest."""
    rho_squared = (-2 * math.log(alpha) + math.log(1 - 2 * math.log(alpha))) / _TIGHTEST_AT_USERS
    information = users * rho_squared
    return math.sqrt(2 * (information + 1) / information * math.log(math.sqrt(information + 1) / alpha))

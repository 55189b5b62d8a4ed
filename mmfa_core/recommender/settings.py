"""What a fit can be told."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from numbers import Integral

from mmfa_core.errors import InputError
from mmfa_core.storable import storable

DEFAULT_FACTORS = {"default": 40, "paper": 10}
MOST_FACTORS = 256


@storable("weights")
@dataclass(frozen=True)
class Weights:
    """The few numbers that tuning searches. The defaults were chosen on MovieLens's validation data."""

    touch_precision: float = 1.0  # τ: how much "who touched what" counts against the ratings' values
    confidence: float = 15.0  # α: how much more a touched item counts than an untouched one
    interest_ridge: float = 0.06
    neighbour_weight: float = 1.0  # of the sparse item-to-item term
    like_power: float = 0.5  # of the chance of liking, against that of watching

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            may_be_zero = name in RANKING_ONLY
            if not (math.isfinite(value) and (value > 0 or (may_be_zero and value == 0))):
                raise InputError(f"{name} must be a number above 0{' or 0' * may_be_zero}, not {value!r}")


RANKING_ONLY = ("neighbour_weight", "like_power")  # changing one needs no new fit


@storable("settings")
@dataclass(frozen=True)
class Settings:
    factors: int | None = None  # None: the method's default
    method: str = "default"
    seed: int = 0
    weights: Weights = field(default_factory=Weights)
    attributes: dict[str, str] = field(default_factory=dict)  # a family, or "ignore", by attribute name
    time: bool = True  # False ignores timestamps
    event_weights: dict[str, float] = field(default_factory=dict)  # by type, where the usual weight is not wanted
    encoder: str | None = None  # a sentence encoder: its name on a model hub, or its folder
    thorough: bool = False  # also fit the slow signals

    def __post_init__(self) -> None:
        if self.method not in DEFAULT_FACTORS:
            raise InputError(f"method must be 'default' or 'paper', not {self.method!r}")
        if self.thorough and self.method == "paper":
            raise InputError("thorough adds signals to the default method, and the paper's method has none")
        if self.factors is not None and not (isinstance(self.factors, Integral) and 1 <= self.factors <= MOST_FACTORS):
            raise InputError(f"factors must be a whole number from 1 to {MOST_FACTORS}, not {self.factors!r}")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed must be a whole number from 0 up, not {self.seed!r}")

    @property
    def factor_count(self) -> int:
        return int(self.factors or DEFAULT_FACTORS[self.method])

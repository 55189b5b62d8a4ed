"""The signals that take several times a default fit, and so are fitted only when `Settings.thorough` asks."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mmfa_core.recommender import constants
from mmfa_core.recommender.factors.fit import Stage
from mmfa_core.recommender.signals.low_pass import LowPass
from mmfa_core.recommender.signals.sequence import NextInSequence
from mmfa_core.recommender.signals.signal import Signal


def slow_steps(has_times: bool) -> int:
    """How often the two functions below call `on_step` together, at most."""
    return 2 + has_times * sum(constants.SEQUENCE_EPOCHS)


def fit_slow_signals(stage: Stage, has_times: bool, seed: int, on_step: Callable[[], None]) -> list[Signal]:
    signals = [_low_pass(stage, seed, on_step)]
    return [*signals, _sequence(stage, seed, on_step)] if has_times else signals


def refit_slow_signals(earlier: Sequence[Signal], stage: Stage, seed: int, on_step: Callable[[], None]) -> list[Signal]:
    """The `earlier` signals, for a `stage` that has more of the log."""
    return [
        _sequence(stage, seed, on_step, signal)
        if isinstance(signal, NextInSequence)
        else _low_pass(stage, seed, on_step)
        for signal in earlier
    ]


def _low_pass(stage: Stage, seed: int, on_step: Callable[[], None]) -> Signal:
    sample, counted = stage.histories, stage.counted
    signal = LowPass.fit(sample, sample.interests(counted.scale), len(counted.counts), np.random.default_rng(seed))
    on_step()
    return signal


def _sequence(stage: Stage, seed: int, on_step: Callable[[], None], earlier: NextInSequence | None = None) -> Signal:
    return NextInSequence.fit(stage.histories, len(stage.counted.counts), np.random.default_rng(seed), on_step, earlier)

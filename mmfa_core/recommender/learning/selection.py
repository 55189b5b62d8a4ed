"""Which of the optional signals earn their place, by backward elimination on the replay's questions.

The measure is the blend's own loss, cross-validated over two halves of the users. It reads every target's rank, so it
tells a small gain from luck where NDCG@10 could not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender import constants
from mmfa_core.recommender.learning.blend_fit import features_of
from mmfa_core.recommender.learning.cold_copies import ColdCopies
from mmfa_core.recommender.learning.examples import Examples, examples_of
from mmfa_core.recommender.learning.ramps import Ramps, blend_of, fixed_ramps
from mmfa_core.recommender.learning.replay import Replay
from mmfa_core.recommender.learning.softmax import RampFit
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import WARM
from mmfa_core.recommender.ranking.shortlist import columns_of
from mmfa_core.recommender.signals.signal import Feature, Signal


def useful_signals(
    population: Population, model: FittedModel, replay: Replay, copies: ColdCopies, optional: Sequence[Signal]
) -> list[Signal]:
    """Those of `optional` that make the blend better. They are among the signals of `model`; see `learn_blend`."""
    stretches = replay.with_liked_targets(model.scale).stretches()
    by_stretch = population.map(partial(_examples_by_half, model, copies), stretches)
    halves = [list(half) for half in zip(*by_stretch, strict=True)]
    answered = [sum(np.count_nonzero(part.total_hits()) for part in half) for half in halves]
    if min(answered, default=0) < constants.FEWEST_QUERIES:
        return []
    features, useful = features_of(model), []
    columns = {signal.name: own for signal, own in zip(model.signals, columns_of(model.signals), strict=True)}
    losses = _held_out_losses(halves, features)
    for signal in optional:
        without = [[_blanked(part, columns[signal.name]) for part in half] for half in halves]
        losses_without = _held_out_losses(without, features)
        gains = losses_without - losses
        error = gains.std() * np.sqrt(len(gains))
        if gains.sum() > max(constants.GAIN_ERRORS * error, constants.LEAST_GAIN * losses.sum()):
            useful.append(signal)
        else:
            halves, losses = without, losses_without
    return useful


def _examples_by_half(model: FittedModel, copies: ColdCopies, replay: Replay) -> list[Examples]:
    examples = Examples.joined([examples_of(now, copies, questions)[WARM] for now, questions in replay.play(model)])
    return [examples.take(np.flatnonzero(replay.questions.users % 2 == half)) for half in (0, 1)]


def _blanked(examples: Examples, columns: slice) -> Examples:
    values = examples.values.copy()
    values[:, columns] = 0
    return replace(examples, values=values)


def _held_out_losses(halves: Sequence[Sequence[Examples]], features: Sequence[Feature]) -> Floats:
    """(questions,): each under a blend that was fitted to the other half."""
    losses = []
    for training, held_out in (halves, halves[::-1]):
        fit = RampFit(features, fixed_ramps(training, features, None), constants.BLEND_RIDGE)
        ramps = fit.run(training, constants.BLEND_ROUNDS)
        losses += [_losses(ramps, features, part) for part in held_out]
    return np.concatenate(losses)


def _losses(ramps: Ramps, features: Sequence[Feature], examples: Examples) -> Floats:
    """(questions,): the cross-entropy of the softmax over each one's candidates."""
    blend = blend_of([ramps], features, {})
    kinds, owners = np.full(len(examples.hits), WARM, np.int8), examples.users
    logits = blend.logits(examples.values, kinds, examples.starts, examples.contexts).astype(float)
    partitions = np.bincount(owners, examples.sampling_weights * np.exp(logits), len(examples))
    return np.bincount(owners, examples.hits * (np.log(partitions[owners]) - logits), len(examples))

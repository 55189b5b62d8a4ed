"""Learning to rank: fitting the blend to a site's own log."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender import constants
from mmfa_core.recommender.learning.cold_copies import ColdCopies
from mmfa_core.recommender.learning.examples import Examples, examples_of
from mmfa_core.recommender.learning.ramps import blend_of, fixed_ramps, with_unseen_rises
from mmfa_core.recommender.learning.replay import Replay
from mmfa_core.recommender.learning.softmax import RampFit
from mmfa_core.recommender.learning.validation import Baselines, Validation, validate
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import COLD, INTERCEPT, KINDS, RAMPS, REPEAT, WARM, Blend
from mmfa_core.recommender.ranking.shortlist import columns_of
from mmfa_core.recommender.signals.queries import ALWAYS
from mmfa_core.recommender.signals.signal import Feature, Shape

_INTERCEPT = Feature("intercept", 0.0, Shape.FREE)


class _Lessons(NamedTuple):
    """What one stretch of the replay gave."""

    examples: list[Examples]  # by kind; the warm ones are without the validation users'
    held_back: Examples  # those users' warm ones
    validation: list[Validation]  # one for each question of `held_back`


def learn_blend(population: Population, model: FittedModel, replay: Replay, copies: ColdCopies) -> Blend:
    """`model` has no blend yet, and has not seen what the replay holds."""
    replay = replay.with_liked_targets(model.scale)
    lessons = list(population.map(partial(_play, model, copies), replay.stretches()))
    examples = {kind: [lesson.examples[kind] for lesson in lessons] for kind in KINDS}
    training, held_back = examples[WARM], [lesson.held_back for lesson in lessons]
    examples[WARM], features = [*training, *held_back], features_of(model)

    answered = [sum(int(np.count_nonzero(part.total_hits())) for part in examples[kind]) for kind in KINDS]
    is_learned = [count >= constants.FEWEST_QUERIES for count in answered]
    hits = [sum(float(part.hits.sum()) for part in examples[kind]) for kind in KINDS]
    unlearned_odds = {WARM: None, COLD: len(copies.originals) / len(copies.copies), REPEAT: 1.0}
    ramps, validation = [], {}
    for kind in KINDS:
        odds = hits[kind] / (hits[WARM] + 1) if kind != WARM and is_learned[kind] else unlearned_odds[kind]
        ramps.append(fixed_ramps(examples[kind], features, odds))
    for kind in (kind for kind in KINDS if is_learned[kind]):
        ridge = constants.BLEND_RIDGE * (_cold_ridge(replay) if kind == COLD else 1)
        fit, rounds = RampFit(features, ramps[kind], ridge), constants.BLEND_ROUNDS
        # The warm ramps are first fitted without the validation users, to be scored on them, and then with them.
        if kind == WARM and any(part.hits.any() for part in training):
            ramps[WARM] = fit.run(training, rounds // 2)
            answers = [each for lesson in lessons for each in lesson.validation]
            validation = validate(blend_of(ramps, features, {}), Examples.joined(held_back), answers)
            rounds -= rounds // 2
        ramps[kind] = fit.run(examples[kind], rounds)
    ramps = [with_unseen_rises(own, features) for own in ramps]
    # The best of many uncertain guesses is too hopeful, and a new item can earn its place with its first votes.
    ramps[COLD].heights[ALWAYS, INTERCEPT] -= is_learned[COLD] * constants.COLD_DISCOUNT / RAMPS

    shares = _shares(model, blend_of(ramps, features, {}), examples[WARM])
    report = {"learned": is_learned[WARM], "note": _note(is_learned, answered), "validation": validation}
    return blend_of(ramps, features, report | {"signals": shares})


def features_of(model: FittedModel) -> list[Feature]:
    """One for each column of what `measure` gives."""
    return [_INTERCEPT, *(feature for signal in model.signals for feature in signal.features)]


def _play(model: FittedModel, copies: ColdCopies, replay: Replay) -> _Lessons:
    batches, validation, baselines = [], [], Baselines.of(model)
    for current, questions in replay.play(model):
        examples, is_held_back = examples_of(current, copies, questions), questions.is_validation
        examples[WARM], held_back = (examples[WARM].take(np.flatnonzero(own)) for own in (~is_held_back, is_held_back))
        batches.append([*examples, held_back])
        validation += baselines.on(current, questions)
    *by_kind, held_back = (Examples.joined(parts) for parts in zip(*batches, strict=True))
    return _Lessons(by_kind, held_back, validation)


def _cold_ridge(replay: Replay) -> float:
    """Grows with Kish's design effect: the hits on one item share its luck, so they say less about other new items."""
    hits = np.bincount(replay.questions.targets.items)
    design_effect = hits @ hits / hits.sum()
    return float(np.clip((design_effect / constants.COLD_DESIGN_EFFECT) ** 4, *constants.COLD_RIDGES))


def _note(is_learned: Sequence[bool], queries: Sequence[int]) -> str:
    if not is_learned[WARM]:
        return (
            f"There is too little data to learn the blend ({queries[WARM]} held-out queries, and it takes "
            f"{constants.FEWEST_QUERIES}), so its weights are fixed."
        )
    fixed = [name for kind, name in ((COLD, "new items"), (REPEAT, "repeats")) if not is_learned[kind]]
    rest = f" The weights for {' and '.join(fixed)} are fixed, for lack of examples." if fixed else ""
    return f"The blend was learned from {queries[WARM]:,} held-out queries.{rest}"


def _shares(model: FittedModel, blend: Blend, parts: Sequence[Examples]) -> list[dict[str, Any]]:
    """How far each signal's terms vary among a query's candidates, as a share of all the signals'."""
    spreads, columns = np.zeros(len(model.signals)), columns_of(model.signals)
    for part in parts:
        for query in np.flatnonzero(part.lengths > 1)[:: len(part) // 8 + 1]:
            values = part.values[part.starts[query] : part.starts[query + 1]]
            terms = blend.terms(values, np.full(len(values), WARM), part.contexts[query])
            spreads += [terms[:, own].sum(axis=1).std() for own in columns]
    shares = spreads / (spreads.sum() or 1)
    return [
        {"name": signal.name, "description": signal.description, "share": round(float(share), 4)}
        for signal, share in zip(model.signals, shares, strict=True)
    ]

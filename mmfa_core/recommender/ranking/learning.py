"""Learning to rank: fitting the blend to a site's own log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.modalities.feedback.histories import hash_fractions
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender import constants
from mmfa_core.recommender.data.holdout import Replay
from mmfa_core.recommender.factors.similarity import best_first
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import COLD, KINDS, REPEAT, WARM, Blend
from mmfa_core.recommender.ranking.cold_copies import ColdCopies
from mmfa_core.recommender.ranking.examples import Batch, examples_of, liked
from mmfa_core.recommender.ranking.lists import ListOptions, rank_many
from mmfa_core.recommender.ranking.shortlist import columns_of
from mmfa_core.recommender.ranking.softmax import Examples, Ramps, fit_ramps, fixed_ramps

_QUERIES_A_BATCH = 256
_VALIDATION_SHARE = 0.12  # of the users, on whom the blend is first validated, and then fitted too
_LIST_LENGTH = 10
_DEEPEST_BASELINE = 2000


def learn_blend(
    population: Population, models: Sequence[FittedModel], replays: Sequence[Replay], copies: ColdCopies
) -> Blend:
    """`models` are one for each of the replays."""
    parts = _batches(models[0], replays)
    found = list(population.map(partial(examples_of, models, copies), parts[0] + parts[1]))
    fixed_weights = np.concatenate([signal.fixed_weights for signal in models[0].signals])

    ramps, validation = {}, {}
    queries = [sum(batch[kind].queries_with_hits() for batch in found) for kind in KINDS]
    hits = [sum(float(batch[kind].hits.sum()) for batch in found) for kind in KINDS]
    is_learned = [count >= constants.FEWEST_QUERIES for count in queries]
    unlearned_odds = {WARM: None, COLD: len(copies.originals) / len(copies.copies), REPEAT: 1.0}
    for kind in KINDS:
        odds = hits[kind] / (hits[WARM] + 1) if kind != WARM and is_learned[kind] else unlearned_odds[kind]
        ramps[kind] = fixed_ramps([batch[kind] for batch in found], fixed_weights, odds)
    for kind in (kind for kind in KINDS if is_learned[kind]):
        examples, prior, steps = [batch[kind] for batch in found], ramps[kind], constants.BLEND_STEPS
        ridge = constants.BLEND_RIDGE * (_cold_ridge(replays) if kind == COLD else 1)
        if kind == WARM and parts[1] and any(part.hits.any() for part in examples[: len(parts[0])]):
            ramps[WARM], steps = fit_ramps(examples[: len(parts[0])], prior, prior, steps * 2 // 3, ridge), steps // 2
            validation = _validate(models, parts[1], _blend(ramps, {}))
        ramps[kind] = fit_ramps(examples, prior, ramps[kind], steps, ridge)

    report = {"learned": is_learned[WARM], "note": _note(is_learned, queries), "validation": validation}
    return _blend(ramps, report | {"signals": _shares(models[0], _blend(ramps, {}), [batch[WARM] for batch in found])})


def _batches(model: FittedModel, replays: Sequence[Replay]) -> tuple[list[Batch], list[Batch]]:
    """Those for training, and those for validation. A query whose targets were all disliked would teach nothing."""
    training: list[Batch] = []
    validation: list[Batch] = []
    for window, replay in enumerate(replays):
        is_useful = (liked(model, replay.targets).lengths > 0) | (replay.targets.lengths == 0)
        is_validation = hash_fractions(replay.users.astype(np.int64)) < _VALIDATION_SHARE
        for batches, is_chosen in ((training, ~is_validation), (validation, is_validation)):
            chosen = np.flatnonzero(is_chosen & is_useful)
            for first in range(0, len(chosen), _QUERIES_A_BATCH):
                own = chosen[first : first + _QUERIES_A_BATCH]
                batches.append(
                    Batch(window, replay.known.take(own), replay.targets.take(own), replay.withheld.take(own))
                )
    return training, validation


def _cold_ridge(replays: Sequence[Replay]) -> float:
    """Grows with Kish's design effect: the hits on one item share its luck, so they say less about other new items."""
    hits = np.bincount(np.concatenate([replay.targets.items for replay in replays]))
    design_effect = hits @ hits / hits.sum()
    return float(np.clip((design_effect / constants.COLD_DESIGN_EFFECT) ** 4, *constants.COLD_RIDGES))


def _blend(ramps: dict[int, Ramps], report: dict[str, Any]) -> Blend:
    slopes, offsets, heights = map(np.stack, zip(*(ramps[kind] for kind in KINDS), strict=True))
    return Blend(slopes, offsets, heights, report)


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
    for part in parts[:: len(parts) // 8 + 1]:
        for query in np.flatnonzero(np.diff(part.starts) > 1)[:12]:
            values = part.values[part.starts[query] : part.starts[query + 1]]
            terms = blend.terms(values, np.full(len(values), WARM), part.contexts[query])
            spreads += [terms[:, own].sum(axis=1).std() for own in columns]
    shares = spreads / (spreads.sum() or 1)
    return [
        {"name": signal.name, "description": signal.description, "share": round(float(share), 4)}
        for signal, share in zip(model.signals, shares, strict=True)
    ]


def _validate(models: Sequence[FittedModel], batches: Sequence[Batch], blend: Blend) -> dict[str, float]:
    """NDCG@10 on the warm items that were new to each user, beside two lists that are the same for everyone."""

    def gains(batch: Batch) -> list[Floats]:
        model = replace(models[batch.window], blend=blend)
        lengths, ranked = rank_many(model, batch.known, ~model.cold, ListOptions(_LIST_LENGTH))
        ours, targets = np.split(ranked.rows, np.cumsum(lengths)[:-1]), liked(model, batch.targets)
        by_baseline, found = (model.trending(), model.trend.shares[:, -1]), []
        orders = [best_first(shares * ~model.cold, _DEEPEST_BASELINE).tolist() for shares in by_baseline]
        targets = targets.keep(~model.cold[targets.items])
        for user in np.flatnonzero(batch.withheld.lengths == 0).tolist():
            own = set(batch.known.items[batch.known.starts[user] : batch.known.starts[user + 1]].tolist())
            if new := set(targets.items[targets.starts[user] : targets.starts[user + 1]].tolist()) - own:
                baselines = ([row for row in order[: len(own) + _LIST_LENGTH] if row not in own] for order in orders)
                found.append(np.array([_ndcg(rows, new) for rows in (ours[user].tolist(), *baselines)]))
        return found

    found = [row for rows in parallel_map(gains, batches) for row in rows]
    means = np.mean(found, axis=0).round(4).tolist() if found else []
    return dict(zip(("mmfa", "trending", "most popular"), means, strict=False))


def _ndcg(rows: Sequence[int], targets: set[int]) -> float:
    discounts = 1 / np.log2(np.arange(2, _LIST_LENGTH + 2))
    gained = sum(discount for row, discount in zip(rows, discounts.tolist(), strict=False) if row in targets)
    return float(gained / discounts[: len(targets)].sum())

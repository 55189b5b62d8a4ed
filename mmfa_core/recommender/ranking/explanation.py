"""Why an item is on a list: each signal's share of its score, and the user's items behind the shares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors import scoring
from mmfa_core.recommender.factors.influence import residuals, split_by_entry
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.vectors import UserVectors
from mmfa_core.recommender.model import FittedModel, Profile
from mmfa_core.recommender.ranking.blend import INTERCEPT, WARM, Blend
from mmfa_core.recommender.ranking.order import ScoredShortlist, held_below, kinds_of
from mmfa_core.recommender.ranking.shortlist import columns_of, measure
from mmfa_core.recommender.side.cold_start import TOGETHER
from mmfa_core.recommender.signals.words import Words

Name = TypeVar("Name")

_SOURCES, _WORDS = 3, 5  # that are named for a signal
_BASELINE, _BEYOND_THE_SHORTLIST = "baseline", "beyond the shortlist"


class SignalShare(NamedTuple):
    """One signal's part of the logarithm of a list score."""

    name: str
    share: float
    items: list[tuple[int, float]]  # the user's items behind it: each row with its part of `share`, the largest first
    words: list[tuple[str, float]]  # the words that matched, likewise


class Explanation(NamedTuple):
    """Each pair is (interest, rating), with the rating on the users' scale, before it is held within it."""

    total: Floats  # (2,)
    baseline: Floats  # (2,): the prior's part; with `entries` it adds up to `total`
    entries: Floats  # (entries, 2): the part of each entry of the history
    order: Integers  # of the entries, by how far each raises the list score
    side: list[tuple[str, Floats]]  # for a cold item, a second way to split `total`
    signals: Sequence[SignalShare] = ()  # the largest first; they add up to the log score. None without a blend


def explain(model: FittedModel, profile: Profile, rows: Integers, facts: Sequence[ItemFacts]) -> list[Explanation]:
    """For each of `rows`, whose `facts` are read for cold items only. Entries are those of `profile.history`."""
    if not len(rows):
        return []
    factors, scale = model.factors, model.scale
    interest, nearby, rating = split_by_entry(factors, profile.users, rows)
    # The totals come from the ranking's own arithmetic, not from the parts.
    values = factors.match(profile.users, Candidates.of_one(rows)).astype(float)
    totals = np.column_stack([values[:, scoring.INTEREST] + values[:, scoring.NEARBY], values[:, scoring.RATING]])
    all_parts = np.stack([interest + nearby, rating], axis=2)
    signals: list[list[SignalShare]]
    if model.blend is None:
        signals, effects = [[] for _ in rows], _effects_by_factors(profile, rows, totals, all_parts)
    else:
        signals, effects = _by_signal(model, model.blend, profile, rows)
    units, origin = np.array([1, scale.deviation]), np.array([0, scale.mean])
    explanations = []
    for n, row in enumerate(rows):
        total, parts, order = totals[n] * units + origin, all_parts[n] * units, np.argsort(-effects[n], kind="stable")
        side = _side_parts(profile, facts[n], total) if model.cold[row] else []
        explanations.append(Explanation(total, parts[-1] + origin, parts[:-1], order, side, signals[n]))
    return explanations


def _by_signal(
    model: FittedModel, blend: Blend, profile: Profile, rows: Integers
) -> tuple[list[list[SignalShare]], Floats]:
    """Each row's shares, and (rows, history) what each entry adds to its log score.

    A column's share is its term less the term at 0, and is dealt to the user's items as they add to its value.
    """
    values, kinds = measure(model.signals, profile, Candidates.of_one(rows)), kinds_of(profile, rows)
    terms, at_zero = (blend.terms(table, kinds, profile.contexts[0]) for table in (values, 0 * values))
    head = ScoredShortlist.of(model, blend, profile, repeats=True)
    baseline = at_zero.sum(axis=1) - head.log_partitions[0] * (kinds == WARM)
    shares = np.where(np.arange(values.shape[1]) == INTERCEPT, 0, terms - at_zero)
    log_scores = baseline + shares.sum(axis=1)
    lowered = np.where(np.isin(rows, head.rows()), 0, held_below(log_scores, head.thresholds[0]) - log_scores)

    found: list[list[SignalShare]] = [[] for _ in rows]
    effects, items = np.zeros((len(rows), len(profile.weights))), profile.interactions.items.tolist()
    for signal, columns in zip(model.signals, columns_of(model.signals), strict=True):
        by_item = _dealt(shares[:, columns].T, signal.sources(profile, rows))[:, :-1]
        effects += by_item
        for n in np.flatnonzero(shares[:, columns].any(axis=1)).tolist():
            words = []
            if isinstance(signal, Words) and model.reader is not None:
                names = [model.reader.vocabulary[word] for word in signal.words[rows[n]]]
                words = _largest(names, _dealt(shares[n, columns], signal.matches(profile, rows[n])), _WORDS)
            share = float(shares[n, columns].sum())
            found[n].append(SignalShare(signal.name, share, _largest(items, by_item[n], _SOURCES), words))
    for own, base, change in zip(found, baseline.tolist(), lowered.tolist(), strict=True):
        own += [SignalShare(_BEYOND_THE_SHORTLIST, change, [], [])] if change else []
        own.append(SignalShare(_BASELINE, base, [], []))
        own.sort(key=lambda signal: -signal.share)
    return found, effects[:, profile.interactions.strengths > 0]


def _dealt(shares: Floats, parts: Floats) -> Floats:
    """Each column's share, dealt along the last axis in proportion to its `parts`, and summed over the columns."""
    totals = parts.sum(axis=-1, dtype=float)
    return np.asarray(np.sum(parts * (shares / np.where(totals, totals, np.inf))[..., None], axis=0))


def _largest(names: Sequence[Name], parts: Floats, count: int) -> list[tuple[Name, float]]:
    places = np.argsort(-np.abs(parts), kind="stable")[:count].tolist()
    return sorted(((names[place], float(parts[place])) for place in places if parts[place]), key=lambda pair: -pair[1])


def _effects_by_factors(profile: Profile, rows: Integers, totals: Floats, parts: Floats) -> Floats:
    """For a model without a blend, (rows, history): minus the score that would be left without each entry."""
    model, without = profile.model, totals[:, None] - parts[:, :-1]
    margins = without[:, :, 1] / np.sqrt(profile.users.vectors[0, 0] + model.items.rating_variance[rows, None])
    left = scoring.list_scores(without[:, :, 0].ravel(), margins.ravel(), float(model.settings.weights.like_power))
    return -left.reshape(margins.shape)


def _side_parts(profile: Profile, facts: ItemFacts, total: Floats) -> list[tuple[str, Floats]]:
    model = profile.model
    vectors, scale = UserVectors.of(profile.users.vectors[0], *model.sizes), model.scale

    def effect(means: Floats, interest_factors: Floats) -> Floats:
        return np.array([interest_factors @ vectors.interest, scale.deviation * means @ vectors.taste])

    placed = model.cold_start.place([facts])
    weights = scoring.residual_weights(
        profile.history.items, residuals(model, profile.users), model.items.side_components
    )
    by_components = np.array([0, scale.deviation * placed.side_components[0] @ weights])
    parts = [
        (name, effect(*terms) + by_components * (name == TOGETHER)) for name, *terms in model.cold_start.parts(facts)
    ]
    parts.sort(key=lambda part: (-part[1][0], -part[1][1]))
    from_side = effect(placed.means[0], placed.interest_factors[0]) + by_components + np.array([0, scale.mean])
    parts.append(("any new item", from_side - sum(part for _, part in parts)))
    if not np.allclose(total, from_side, atol=1e-4 * scale.deviation):
        parts.append(("its first ratings", total - from_side))
    return parts

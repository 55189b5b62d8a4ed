"""How the blend does on users that it was not fitted to, beside two lists that are the same for everyone.

The measure is NDCG@10, on the warm items that were new to the user.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.recommender.factors.similarity import best_first
from mmfa_core.recommender.learning.examples import Examples
from mmfa_core.recommender.learning.questions import Questions
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.blend import WARM, Blend
from mmfa_core.recommender.signals.queries import LIFETIME

_LIST_LENGTH = 10
_DISCOUNTS = 1 / np.log2(np.arange(2, _LIST_LENGTH + 2))
_DEEPEST_BASELINE = 2000


class Validation(NamedTuple):
    """One question's discounted gains."""

    ideal: float = 0.0  # 0 if it is not judged
    trending: float = 0.0
    most_popular: float = 0.0


class Baselines(NamedTuple):
    most_popular: Integers

    @classmethod
    def of(cls, model: FittedModel) -> Baselines:
        return cls(best_first(model.trend.shares[:, LIFETIME], _DEEPEST_BASELINE))

    def on(self, model: FittedModel, questions: Questions) -> list[Validation]:
        """One for each of the validation questions. Those that were made up from others are not judged."""
        if not (chosen := np.flatnonzero(questions.is_validation).tolist()):
            return []
        wanted, known, found = questions.wanted(model.scale), questions.known, []
        is_made_up = questions.withheld.lengths + questions.baskets.lengths > 0
        trending = model.trend.leaders if model.activity.is_empty else model.activity.leaders
        for n in chosen:
            own = set(known.items[known.starts[n] : known.starts[n + 1]].tolist())
            targets = wanted.items[wanted.starts[n] : wanted.starts[n + 1]]
            new = set() if is_made_up[n] else set(targets[~model.activity.untried[targets]].tolist()) - own
            gains = (_gain(order, own, new) for order in (trending, self.most_popular))
            found.append(Validation(float(_DISCOUNTS[: len(new)].sum()), *gains))
        return found


def validate(blend: Blend, examples: Examples, answers: Sequence[Validation]) -> dict[str, float]:
    """By the name of each ranker. `examples` hold the whole shortlists of the questions that `answers` are for."""
    kinds = np.full(len(examples.hits), WARM, np.int8)
    logits, rows = blend.logits(examples.values, kinds, examples.starts, examples.contexts), []
    for n, answer in enumerate(answers):
        if answer.ideal:
            own = slice(examples.starts[n], examples.starts[n + 1])
            is_hit = examples.hits[own][best_first(logits[own], _LIST_LENGTH)] > 0
            rows.append(
                np.array([_DISCOUNTS[: len(is_hit)] @ is_hit, answer.trending, answer.most_popular]) / answer.ideal
            )
    means = np.mean(rows, axis=0).round(4).tolist() if rows else []
    return dict(zip(("mmfa", "trending", "most popular"), means, strict=False))


def _gain(order: Integers, own: set[int], targets: set[int]) -> float:
    offered = [row for row in order[: len(own) + _LIST_LENGTH].tolist() if row not in own]
    return float(sum(discount for row, discount in zip(offered, _DISCOUNTS, strict=False) if row in targets))

"""The recommender as a Python library."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.errors import InputError
from mmfa_core.frames import as_series, ids_as_text
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.inputs import read_inputs
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.fit import fit_model
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.ranking.lists import ListOptions, rank
from mmfa_core.recommender.settings import Settings


class Recommendation(NamedTuple):
    item: str
    score: float
    rating: float
    sd: float


class Recommender:
    """Multimodal factor analysis of ratings, plain interactions and the items' side information.

    `factors` defaults to 40, or 10 with `method="paper"`, which is the paper's Algorithm 1.
    `attributes` gives an item attribute's family, or "ignore", where the inferred one is not wanted.
    """

    def __init__(
        self,
        factors: int | None = None,
        *,
        seed: int = 0,
        method: str = "default",
        attributes: Mapping[str, str] | None = None,
        time: bool = True,
        event_weights: Mapping[str, float] | None = None,
        encoder: str | None = None,
    ) -> None:
        self._settings = Settings(
            factors,
            method,
            seed,
            attributes=dict(attributes or {}),
            time=time,
            event_weights=dict(event_weights or {}),
            encoder=encoder,
        )
        self._fitted: FittedModel | None = None

    def fit(self, events: Any = None, items: Any = None, users: Any = None, *, ratings: Any = None) -> Self:
        """`events`: user, item and perhaps rating, timestamp, event and value. `ratings` is its older name."""
        inputs = read_inputs(ratings if events is None else events, items, users, self._settings)
        log = inputs.events
        active = log if log.lengths.all() else log.take(np.flatnonzero(log.lengths))
        # A last user with no history, and a last item with no facts, stand for the unknown ones.
        self._fitted = fit_model(EventShard([active]), [*inputs.facts, ItemFacts()], self._settings)
        self._histories = replace(
            log, starts=np.append(log.starts, log.starts[-1]), attributes=np.append(log.attributes, [None])
        )
        self._items = inputs.items.to_list()
        self._item_rows = {item: row for row, item in enumerate(self._items)}
        self._user_rows = {user: row for row, user in enumerate(inputs.users)}
        return self

    @property
    def attributes(self) -> dict[str, str]:
        """The family that each item attribute was given; "ignore" for one that was left out."""
        return {use.name: use.family for use in self._model.summary.attributes}

    def predict(self, users: Iterable[Any], items: Iterable[Any]) -> Prediction:
        """For pairs. An unknown user or item is taken to be a typical one."""
        model = self._model
        user_rows, item_rows = _rows(users, self._user_rows, "users"), _rows(items, self._item_rows, "items")
        if len(user_rows) != len(item_rows):
            raise InputError(f"predict takes pairs, but got {len(user_rows)} users and {len(item_rows)} items")
        return model.predict(self._histories, user_rows, item_rows)

    def recommend(
        self, user: str | int, n: int = 10, candidates: Iterable[Any] | None = None, repeats: bool = False
    ) -> list[Recommendation]:
        """The best first, without what the user has rated or touched. Unknown candidates are passed over."""
        model = self._model
        if not isinstance(n, Integral) or n < 0:
            raise InputError(f"n must be a whole number from 0 up, not {n!r}")
        eligible = np.full(len(model.cold), candidates is None)
        if candidates is not None:
            eligible[_rows(candidates, self._item_rows, "candidates")] = True
        eligible[-1] = False
        row = int(_rows([user], self._user_rows, "user")[0])
        ranked = rank(
            model, model.profile(self._histories.span(row, row + 1)), eligible, ListOptions(int(n), repeats=repeats)
        )
        entries = zip(*(column.tolist() for column in ranked), strict=True)
        return [Recommendation(self._items[item], *figures) for item, *figures in entries]

    @property
    def _model(self) -> FittedModel:
        if self._fitted is None:
            raise InputError("this Recommender has not been fitted: call fit first")
        return self._fitted


def _rows(ids: Iterable[Any], known: Mapping[str, int], what: str) -> Integers:
    texts = ids_as_text(as_series([ids] if isinstance(ids, str | Integral) else ids), what).to_list()
    return np.array([known.get(text, len(known)) for text in texts], np.int64)

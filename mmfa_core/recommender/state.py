"""What a fitted `Recommender` holds: the model, and the ids, events and facts that a server has in its database."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mmfa_core.archive import File, load_archive, save_archive
from mmfa_core.arrays import Array, Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.recommender import stored
from mmfa_core.recommender.data.events import Events, filled_columns
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.filters import AttributeIndex
from mmfa_core.recommender.data.ids import UNKNOWN, Ids
from mmfa_core.recommender.data.input_facts import read_items
from mmfa_core.recommender.data.inputs import Inputs, read_history
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.fit import fit_model
from mmfa_core.recommender.model import FittedModel
from mmfa_core.recommender.reranking.twins import Twins, UnsoldTwins
from mmfa_core.recommender.settings import Settings

FORMAT = 1  # of the saved file around the model, which has a format number of its own
_EVENT_ARRAYS = ("starts", *Events.BY_ENTRY)


@dataclass(frozen=True)
class FittedState:
    model: FittedModel
    users: Ids
    items: Ids
    events: Events  # by user row, and then one more user with no events, who stands for the unknown ones
    facts: list[ItemFacts]
    is_pandas: bool  # whether frames came in as pandas' and so go out as such

    @classmethod
    def fit(cls, inputs: Inputs, settings: Settings, is_pandas: bool) -> FittedState:
        log = inputs.events
        active = log if log.lengths.all() else log.take(np.flatnonzero(log.lengths))
        model = fit_model(EventShard([active]), inputs.facts, settings)
        log = replace(log, starts=np.append(log.starts, log.starts[-1]), attributes=np.append(log.attributes, [None]))
        return cls(model, inputs.users, inputs.items, log, inputs.facts, is_pandas)

    def user_rows(self, users: Iterable[Any] | str | int, what: str) -> Integers:
        rows = self.users.rows_of(users, what)
        return np.where(rows == UNKNOWN, len(self.users), rows)

    def item_row(self, item: str | int) -> int:
        if (row := int(self.items.rows_of(_one(item), "item")[0])) == UNKNOWN:
            raise InputError(f"there is no item {item!r}: give it to fit or to add_items")
        return row

    def events_of(self, user: str | int | None, history: Any) -> Events:
        """One user's own events, or else `history`."""
        row = len(self.users) if user is None else int(self.user_rows(_one(user), "user")[0])
        own = self.events.span(row, row + 1)
        return own if history is None else read_history(history, self.items, own, self.model.settings, self._last_time)

    def eligible(self, candidates: Any = None, where: Any = None, exclude: Any = None) -> Mask:
        """(items,): those that a list may hold. Unknown ids are passed over."""
        mask = np.ones(len(self.items), bool) if candidates is None else self._among(candidates, "candidates")
        if where is not None:
            mask &= self.index.where(where)
        mask = self.twins.beside(mask)
        return mask if exclude is None else mask & ~self._among(exclude, "exclude")

    def with_items(self, frame: Any) -> FittedState:
        """With the items of this frame added or changed."""

        def earlier(item: str) -> ItemFacts:
            return ItemFacts() if (row := self.items.rows_of(item, "item")[0]) == UNKNOWN else self.facts[row]

        described = read_items(frame, self.model.settings.attributes, earlier)
        if not described.by_id:
            return self
        items, given = self.items.extended(described.ids, "items: item"), list(described.by_id.values())
        rows = items.rows_of(described.ids, "items: item")
        facts = self.facts + [ItemFacts()] * (len(items) - len(self.items))
        for row, each in zip(rows.tolist(), given, strict=True):
            facts[row] = each
        return replace(self, model=self.model.with_items(rows, given), items=items, facts=facts)

    def save(self, file: File) -> None:
        outline, arrays = stored.flatten_model(self.model)
        header = {
            "model_format": stored.FORMAT,
            "outline": outline,
            "users": {"ids": self.users.as_list, "type": self.users.type_name},
            "items": {"ids": self.items.as_list, "type": self.items.type_name},
            "user_attributes": self.events.attributes.tolist(),
            "item_facts": [facts._asdict() | {"attributes": dict(facts.attributes)} for facts in self.facts],
            "is_pandas": self.is_pandas,
        }
        arrays |= {f"events.{name}": getattr(self.events, name) for name in _EVENT_ARRAYS}
        save_archive(file, "Recommender", FORMAT, header, arrays)

    @classmethod
    def load(cls, file: File) -> FittedState:
        return load_archive(file, "Recommender", FORMAT, cls._restore)

    @classmethod
    def _restore(cls, header: dict[str, Any], arrays: dict[str, Array]) -> FittedState:
        model = stored.restore_model(header["model_format"], header["outline"], arrays)
        users, items = (
            Ids(pl.Series(header[key]["ids"], dtype=pl.String), header[key]["type"]) for key in ("users", "items")
        )
        saved = {name: arrays[f"events.{name}"] for name in Events.BY_ENTRY if f"events.{name}" in arrays}
        columns = filled_columns(saved["items"], saved)  # an older file has no types or orders
        events = Events(arrays["events.starts"], **columns, attributes=np.array(header["user_attributes"], object))
        facts = [ItemFacts(**fields) for fields in header["item_facts"]]
        # Compiled code checks no bounds, so parts that disagree must not reach it.
        if not (
            len(items) == len(facts) == len(model.cold) > events.items.max(initial=0)
            and len(users) + 1 == len(events) == len(events.attributes)
            and {len(getattr(events, name)) for name in Events.BY_ENTRY} == {events.starts[-1]}
        ):
            raise ValueError("the model, the ids and the events differ in size")
        return cls(model, users, items, events, facts, header["is_pandas"])

    def _among(self, ids: Any, what: str) -> Mask:
        rows, mask = self.items.rows_of(ids, what), np.zeros(len(self.items), bool)
        mask[rows[rows != UNKNOWN]] = True
        return mask

    @cached_property
    def twins(self) -> UnsoldTwins:
        keys = Twins.keys_of(zip(self.items.as_list, (facts.title for facts in self.facts), strict=True))
        return Twins().with_keys(np.arange(len(keys)), keys).unsold(self.model.cold, np.ones(len(keys), bool))

    @cached_property
    def index(self) -> AttributeIndex:
        return AttributeIndex.of(self.facts)

    @cached_property
    def _last_time(self) -> float | None:
        latest = np.fmax.reduce(self.events.times, initial=-np.inf)
        return float(latest) if np.isfinite(latest) else None


def _one(given: Any) -> Any:
    """An id in a form that `Ids.rows_of` takes."""
    return given if isinstance(given, str | int) else [given]

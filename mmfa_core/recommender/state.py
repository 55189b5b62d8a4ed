"""What a fitted `Recommender` holds: the model, and the ids, events and facts that a server has in its database."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmfa_core.arrays import Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.recommender.constants import FIRST_RATINGS
from mmfa_core.recommender.data.events import Events, in_turn
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.filters import AttributeIndex
from mmfa_core.recommender.data.ids import UNKNOWN, Ids
from mmfa_core.recommender.data.input_facts import read_items
from mmfa_core.recommender.data.inputs import GUEST, Inputs, MoreEvents, read_history, read_more
from mmfa_core.recommender.data.log import Log
from mmfa_core.recommender.data.log_frames import SavedLayout
from mmfa_core.recommender.data.orders import named_orders
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.fit import fit_model
from mmfa_core.recommender.live.tail import Tail, as_votes, votes_of
from mmfa_core.recommender.model import FittedModel, Profile
from mmfa_core.recommender.reranking.twins import Twins, UnsoldTwins
from mmfa_core.recommender.settings import Settings

_NO_FACTS = ItemFacts(attributes={})


@dataclass
class _Lookups:
    """Tables of the catalogue, which are made on first use, and from then on kept up to date."""

    index: AttributeIndex | None = None
    twins: Twins | None = None
    unsold_twins: UnsoldTwins | None = None


@dataclass(frozen=True)
class FittedState:
    """A change gives a new state, and uses up the old one, whose tables it may write to."""

    model: FittedModel
    users: Ids
    items: Ids
    log: Log
    facts: list[ItemFacts]
    is_pandas: bool  # whether frames came in as pandas' and so go out as such
    layout: SavedLayout | None = None  # how the fit's frame was read
    first_raters: dict[int, list[int]] = field(default_factory=dict)  # of each cold item that was rated since the fit
    lookups: _Lookups = field(default_factory=_Lookups)

    @classmethod
    def fit(cls, inputs: Inputs, settings: Settings, is_pandas: bool) -> FittedState:
        log, guests = inputs.events, inputs.guests or Events.of_none()
        active = log if log.lengths.all() else log.take(np.flatnonzero(log.lengths))
        model = fit_model(EventShard([active]), inputs.facts, settings, orders=_orders_of(log, guests))
        model = model.with_tail(Tail.of(log, model.latest_credible()))
        model = model.update(votes_of(guests, np.full(len(guests), GUEST)))
        log = replace(log, starts=np.append(log.starts, log.starts[-1]), attributes=np.append(log.attributes, [None]))
        return cls(model, inputs.users, inputs.items, Log(log), inputs.facts, is_pandas, inputs.layout)

    @property
    def index(self) -> AttributeIndex:
        if self.lookups.index is None:
            self.lookups.index = AttributeIndex.of(self.facts)
        return self.lookups.index

    @property
    def twins(self) -> UnsoldTwins:
        lookups = self.lookups
        if lookups.twins is None:
            lookups.twins = self._twins_with(Twins(), np.arange(len(self.items)))
        if lookups.unsold_twins is None:
            lookups.unsold_twins = lookups.twins.unsold(self.model.cold, np.ones(len(self.items), bool))
        return lookups.unsold_twins

    def user_rows(self, users: Iterable[Any] | str | int, what: str) -> Integers:
        rows = self.users.rows_of(users, what)
        return np.where(rows == UNKNOWN, len(self.users), rows)

    def item_row(self, item: str | int) -> int:
        if (row := int(self.items.rows_of(_one(item), "item")[0])) == UNKNOWN:
            raise InputError(f"there is no item {item!r}: give it to fit or to add_items")
        return row

    def known_rows(self, ids: Any, what: str) -> Integers:
        """Unknown items are passed over."""
        rows = self.items.rows_of(() if ids is None else ids, what)
        return rows.compress(rows != UNKNOWN)

    def profile(
        self, user: str | int | None, history: Any = None, at: float | None = None, basket: Any = None
    ) -> Profile:
        """From the user's own events, or else from `history`, whose events with no time happen as they ask."""
        events = self.log.to_rank(len(self.users) if user is None else int(self.user_rows(_one(user), "user")[0]))
        if history is not None:
            now = self.model.latest_time if at is None else at
            events = read_history(history, self.items, events, self.model.settings, None if np.isnan(now) else now)
        return self.model.profile(events, at=at, baskets=[] if basket is None else [self.known_rows(basket, "basket")])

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
        items, rows = self.items.numbering_more(described.ids, "items: item")
        return self._with_facts(items, rows, list(described.by_id.values()))

    def with_events(self, frame: Any) -> FittedState:
        """With the events of this frame too. It costs by their number, not by the log's or the catalogue's size."""
        more, state = read_more(frame, self.users, self.items, self.model.settings, self.layout), self
        if len(new := np.arange(len(self.items), len(more.items))):
            facts = [_NO_FACTS._replace(title=more.titles.get(row)) for row in new.tolist()]
            state = self._with_facts(more.items, new, facts)
        times = in_turn(more.times, float(np.nan_to_num(self.model.latest_time)))
        columns = {"items": more.item_rows, "times": times, "weights": more.weights, "ratings": more.ratings}
        model = state.model.update(as_votes(users=more.user_rows, orders=more.orders, **columns))
        columns |= {"values": more.values, "types": more.types, "orders": more.orders}
        has_user = more.user_rows != GUEST
        self.log.append(more.user_rows[has_user], {name: column[has_user] for name, column in columns.items()})
        return replace(state, model=model, users=more.users)._with_first_ratings(more)

    def _with_facts(self, items: Ids, rows: Integers, given: Sequence[ItemFacts]) -> FittedState:
        model = self.model.with_items(rows, given, self._raters_of(rows))
        self.facts.extend([_NO_FACTS] * (len(items) - len(self.facts)))
        for row, each in zip(rows.tolist(), given, strict=True):
            self.facts[row] = each
        state, index, twins = replace(self, model=model, items=items), self.lookups.index, self.lookups.twins
        index = None if index is None else index.with_items(rows, given)
        return replace(state, lookups=_Lookups(index, twins and state._twins_with(twins, rows)))

    def _with_first_ratings(self, more: MoreEvents) -> FittedState:
        """With each cold item that these events rate placed anew."""
        is_first = self.model.cold[more.item_rows] & ~np.isnan(more.ratings) & (more.user_rows != GUEST)
        rated = set()
        for row, user in zip(more.item_rows[is_first].tolist(), more.user_rows[is_first].tolist(), strict=True):
            raters = self.first_raters.setdefault(row, [])
            if user not in raters and len(raters) < FIRST_RATINGS:
                raters.append(user)
            if user in raters:
                rated.add(row)
        if not rated:
            return self
        rows = np.array(sorted(rated))
        model = self.model.with_items(rows, [self.facts[row] for row in rows.tolist()], self._raters_of(rows))
        return replace(self, model=model)

    def _raters_of(self, rows: Integers) -> list[Events]:
        users = {user for row in rows.tolist() for user in self.first_raters.get(row, ())}
        return [self.log.of(np.array(sorted(users)))] if users else []

    def _twins_with(self, twins: Twins, rows: Integers) -> Twins:
        ids = self.items.as_list
        return twins.with_keys(rows, Twins.keys_of((ids[row], self.facts[row].title) for row in rows.tolist()))

    def _among(self, ids: Any, what: str) -> Mask:
        mask = np.zeros(len(self.items), bool)
        mask[self.known_rows(ids, what)] = True
        return mask


def _orders_of(log: Events, guests: Events) -> Events:
    named = log.keep(log.orders != 0)
    lines = Events.joined([named, guests])
    users = np.append(named.users, np.full(len(guests.items), GUEST))
    return named_orders(users=users, orders=lines.orders, items=lines.items, times=lines.times, weights=lines.weights)


def _one(given: Any) -> Any:
    """An id in a form that `Ids.rows_of` takes."""
    return given if isinstance(given, str | int) else [given]

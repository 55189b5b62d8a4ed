"""A fitted `Recommender` as one file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from mmfa_core.archive import File, load_archive, save_archive
from mmfa_core.arrays import Array
from mmfa_core.recommender import stored
from mmfa_core.recommender.data.events import Events, filled_columns
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.ids import Ids
from mmfa_core.recommender.data.log import Log
from mmfa_core.recommender.live.tail import VOTE, Tail
from mmfa_core.recommender.state import FittedState

FORMAT = 1  # of the saved file around the model, which has a format number of its own
_EVENT_ARRAYS = ("starts", *Events.BY_ENTRY)


def save_state(state: FittedState, file: File) -> None:
    outline, arrays = stored.flatten_model(state.model)
    events, tail = state.log.whole(len(state.users)), state.model.tail
    header = {
        "model_format": stored.FORMAT,
        "outline": outline,
        "users": {"ids": state.users.as_list, "type": state.users.type_name},
        "items": {"ids": state.items.as_list, "type": state.items.type_name},
        "user_attributes": events.attributes.tolist(),
        "item_facts": [facts._asdict() | {"attributes": dict(facts.attributes)} for facts in state.facts],
        "is_pandas": state.is_pandas,
        "layout": state.layout,
        "first_raters": list(state.first_raters.items()),
    }
    arrays |= {f"events.{name}": getattr(events, name) for name in _EVENT_ARRAYS}
    votes = np.append(tail.votes, tail.pending)  # guests' orders are in no user's log
    arrays |= {f"votes.{name}": votes[name].copy() for name in VOTE.names or ()}
    save_archive(file, "Recommender", FORMAT, header, arrays)


def load_state(file: File) -> FittedState:
    return load_archive(file, "Recommender", FORMAT, _restore)


def _restore(header: dict[str, Any], arrays: dict[str, Array]) -> FittedState:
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
    until = model.latest_credible()
    model = model.with_tail(Tail().update(_votes(arrays), until) if "votes.time" in arrays else Tail.of(events, until))
    extras = header["is_pandas"], header.get("layout"), dict(header.get("first_raters", ()))
    return FittedState(model, users, items, Log(events), facts, *extras)


def _votes(arrays: Mapping[str, Array]) -> Array:
    votes = np.empty(len(arrays["votes.time"]), VOTE)
    for name in VOTE.names or ():
        votes[name] = arrays[f"votes.{name}"]
    return votes

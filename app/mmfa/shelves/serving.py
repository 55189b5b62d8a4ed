"""Serving stored shelves from an event loop, with the requests that are waiting answered together."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

from mmfa.errors import AppError, NotFoundError
from mmfa.serving.batching import Batcher, is_quick, read_batch
from mmfa.serving.lists import Json
from mmfa.serving.live import NOBODY, LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.shelves.definition import Occasion, Shelf
from mmfa.shelves.filling import Plan, Slot, fill, plan
from mmfa.store.shelves.definitions import fetch_definitions, no_such_shelf

_MOST_ITEMS_ON_THE_LOOP = 30_000  # binding a shelf, a boost or a cap may each go through the whole catalogue


class _Request(NamedTuple):
    name: str
    occasion: Occasion
    taken: Sequence[str]


class _Outcome(NamedTuple):
    """What a batch made of one request."""

    snapshot: Snapshot
    slot: Slot | None  # None if there is no such shelf
    answer: Json | None = None  # None if it would have held up the event loop


class ShelfServer:
    """Definitions are read with each batch, so a change counts at once on every worker."""

    def __init__(self, live: LiveModel) -> None:
        self._live = live
        self._batcher: Batcher[_Request, _Outcome] = Batcher(self._answer, live.database)

    async def page(self, names: Sequence[str], occasion: Occasion) -> list[Json]:
        """Each shelf's answer, with no item twice: an earlier shelf chooses first."""
        answers: list[Json] = []
        for name in names:
            taken = [entry["id"] for answer in answers for entry in answer["items"]]
            request = _Request(name, occasion, taken)
            outcome = await self._batcher.ask(request)
            answer = outcome.answer or await asyncio.to_thread(self._finish, request, outcome)
            answers.append({"shelf": name} | answer)
        return answers

    async def _answer(self, batch: Sequence[_Request]) -> list[_Outcome | AppError]:
        database, names = self._live.database, list({request.name for request in batch})
        users = [request.occasion.user or NOBODY for request in batch]
        snapshot, records, stored = await read_batch(self._live, users, lambda: fetch_definitions(database, names))
        outcomes: list[_Outcome | AppError] = []
        quick: dict[int, Plan] = {}  # by place in the batch
        for place, ((name, occasion, taken), record) in enumerate(zip(batch, records, strict=True)):
            slot = Slot(Shelf.from_json(stored[name]), occasion, record, time.time(), taken) if name in stored else None
            outcomes.append(_Outcome(snapshot, slot))
            if slot and len(snapshot.catalogue) <= _MOST_ITEMS_ON_THE_LOOP:
                try:
                    planned = plan(snapshot, slot)
                except AppError as error:
                    outcomes[place] = error
                    continue
                if isinstance(planned.query, ListQuery) and is_quick(planned.query, snapshot):
                    quick[place] = planned
        for place, answer in zip(quick, fill(self._live, snapshot, list(quick.values())), strict=True):
            outcomes[place] = _Outcome(snapshot, quick[place].slot, answer)
        return outcomes

    def _finish(self, request: _Request, outcome: _Outcome) -> Json:
        """In a thread."""
        if outcome.slot is None and request.occasion.is_public:
            raise NotFoundError(f"name: there is no shelf {request.name!r}")
        if outcome.slot is None:
            with self._live.database.read() as connection:
                raise no_such_shelf(connection, request.name)
        return fill(self._live, outcome.snapshot, [plan(outcome.snapshot, outcome.slot)])[0]

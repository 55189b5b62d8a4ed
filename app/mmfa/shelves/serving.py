"""Serving stored shelves from an event loop, with the requests that are waiting answered together."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

from mmfa.errors import AppError, NotFoundError
from mmfa.serving.batching import Batcher, is_quick, read_batch
from mmfa.serving.lists import Json
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.serving.snapshot import Snapshot
from mmfa.shelves.bound import BoundShelf
from mmfa.shelves.definition import Occasion
from mmfa.shelves.filling import Plan, Slot, fill, plan
from mmfa.shelves.pinned import PinnedModels
from mmfa.shelves.recorder import Recorder
from mmfa.shelves.variants import Arm, ArmChooser
from mmfa.store.log.histories import NOBODY
from mmfa.store.shelves.definitions import no_such_shelf

_MOST_ITEMS_ON_THE_LOOP = 30_000  # binding a shelf, a cap or an exact list may each go through the whole catalogue


class _Request(NamedTuple):
    name: str
    occasion: Occasion
    taken: Sequence[str]


class _Outcome(NamedTuple):
    """What a batch made of one request."""

    arm: Arm
    snapshot: Snapshot
    slot: Slot
    answer: Json | None = None  # None if it would have held up the event loop


class ShelfServer:
    """Definitions and experiments are read with each batch, so a change counts at once on every worker."""

    def __init__(self, live: LiveModel, recorder: Recorder) -> None:
        self._live, self._recorder = live, recorder
        self._batcher: Batcher[_Request, _Outcome | None] = Batcher(self._answer, live.database)
        self.pinned = PinnedModels(live.database)

    async def page(self, names: Sequence[str], occasion: Occasion) -> list[Json]:
        """Each shelf's answer, with no item twice: an earlier shelf chooses first. A failed page records nothing."""
        filled: list[tuple[str, Arm, Json]] = []
        for name in names:
            taken = [entry["id"] for _, _, answer in filled for entry in answer["items"]]
            outcome = await self._batcher.ask(_Request(name, occasion, taken))
            if outcome is None:
                raise await asyncio.to_thread(self._no_such_shelf, name, occasion)
            filled.append((name, outcome.arm, outcome.answer or await asyncio.to_thread(self._finish, outcome)))
        return [self._recorded(name, arm, answer, occasion.user) for name, arm, answer in filled]

    async def _answer(self, batch: Sequence[_Request]) -> list[_Outcome | AppError | None]:
        """None for a shelf that does not exist."""
        asked = [(request.name, request.occasion.user) for request in batch]
        users = [user or NOBODY for _, user in asked]
        snapshot, records, arms = await read_batch(self._live, users, lambda: ArmChooser(self._live.database, asked))
        outcomes: dict[int, _Outcome | AppError] = {}  # by place in the batch, as is the next
        quick: dict[int, tuple[_Outcome, Plan]] = {}
        for place, ((name, occasion, taken), record) in enumerate(zip(batch, records, strict=True)):
            if (arm := arms.choose(name, occasion.user, record.own_id)) is None:
                continue
            outcomes[place] = outcome = _Outcome(arm, snapshot, Slot(arm.shelf, occasion, record, time.time(), taken))
            try:
                if arm.shelf.external:
                    empty: Json = {"external": True, "user": occasion.user, "model": snapshot.version, "items": []}
                    outcomes[place] = outcome._replace(answer=empty)
                elif planned := _quick_plan(outcome):
                    quick[place] = outcome, planned
            except AppError as error:
                outcomes[place] = error
        answers = fill(self._live, snapshot, [planned for _, planned in quick.values()])
        for (place, (outcome, _)), answer in zip(quick.items(), answers, strict=True):
            outcomes[place] = outcome._replace(answer=answer)
        return [outcomes.get(place) for place in range(len(batch))]

    def _finish(self, outcome: _Outcome) -> Json:
        """In a thread."""
        live, snapshot, slot = self._live, outcome.snapshot, outcome.slot
        if outcome.arm.model is not None and outcome.arm.model != snapshot.version:
            live = self.pinned.get(outcome.arm.model)
            snapshot, (record,) = live.with_users([slot.occasion.user or NOBODY])
            slot = slot._replace(record=record)
        return fill(live, snapshot, [plan(snapshot, slot)])[0]

    def _recorded(self, name: str, arm: Arm, answer: Json, user: str | None) -> Json:
        list_id = self._recorder.record(name, user, [entry["id"] for entry in answer["items"]], arm)
        return {"shelf": name, "list": list_id} | ({"variant": arm.name} if arm.name else {}) | answer

    def _no_such_shelf(self, name: str, occasion: Occasion) -> NotFoundError:
        """In a thread. A browser is not told the other shelves' names."""
        if occasion.is_public:
            return NotFoundError(f"name: there is no shelf {name!r}")
        with self._live.database.read() as connection:
            return no_such_shelf(connection, name)


def _quick_plan(outcome: _Outcome) -> Plan | None:
    """The plan, if it can be filled on the event loop with the rest of its batch."""
    snapshot, is_large = outcome.snapshot, len(outcome.snapshot.catalogue) > _MOST_ITEMS_ON_THE_LOOP
    if outcome.arm.model not in (None, snapshot.version):
        return None
    if is_large and not BoundShelf.is_kept(outcome.slot.shelf, snapshot.catalogue):
        return None
    planned = plan(snapshot, outcome.slot)
    if not isinstance(planned.query, ListQuery) or not is_quick(planned.query, snapshot):
        return None
    return None if is_large and (planned.rules.caps or not planned.query.approximate) else planned

"""Looking at a shelf without serving it. Nothing is recorded, and no experiment takes part."""

from __future__ import annotations

import time
from collections.abc import Sequence

from pydantic import Field

from mmfa.domain.fields import EventTime
from mmfa.serving.lists import Json
from mmfa.serving.live import LiveModel
from mmfa.shelves.definition import Occasion, Shelf
from mmfa.shelves.editing import check_shelf, shelf_warnings
from mmfa.shelves.effects import effects, places_of
from mmfa.shelves.filling import Slot, fill, plan, refiller
from mmfa.store.log.histories import NOBODY
from mmfa_core.recommender import NO_RULES


class PreviewOccasion(Occasion):
    at: EventTime | None = Field(None, description="The moment that decides which pins hold. Default: now")


def preview(live: LiveModel, shelf: Shelf, occasion: PreviewOccasion) -> Json:
    """`look`, for a shelf that has not been saved. It is refused if saving it would be."""
    check_shelf(live.database, shelf, live.catalogue())
    return look(live, [shelf], occasion)[0]


def look(live: LiveModel, shelves: Sequence[Shelf], occasion: PreviewOccasion) -> list[Json]:
    """A page's lists with each rule's effect marked."""
    snapshot, (record,) = live.with_users([occasion.user or NOBODY])
    now = time.time() if occasion.at is None else occasion.at
    occasion = occasion.model_copy(update={"explain": True})
    answers: list[Json] = []
    for shelf in shelves:
        taken = [entry["id"] for answer in answers for entry in answer["items"]]
        planned = plan(snapshot, Slot(shelf, occasion, record, now, taken))
        (answer,), refill = fill(live, snapshot, [planned]), refiller(live, snapshot, planned)
        without_rules = places_of(refill(NO_RULES))
        for entry in answer["items"]:
            entry["was"] = without_rules[entry["id"]] + 1 if entry["id"] in without_rules else None
        answer["effects"] = effects(answer["items"], planned.bound.rules, now, refill)
        answers.append(answer | {"warnings": shelf_warnings(live.database, shelf, snapshot.catalogue)})
    return answers

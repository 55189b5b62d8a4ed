"""What the routes work with."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any
from urllib.parse import unquote

import sqlalchemy as sa
from fastapi import Depends, Path, Request
from pydantic import BeforeValidator, WithJsonSchema

from mmfa.api.group_commit import GroupCommit
from mmfa.api.metrics import Metrics
from mmfa.api.settings import ServerSettings
from mmfa.api.write_queue import WriteQueue
from mmfa.domain import limits
from mmfa.domain.fields import Id
from mmfa.domain.scale import rating_scale
from mmfa.errors import InvalidInputError
from mmfa.serving.batching import ListBatcher
from mmfa.serving.live import LiveModel
from mmfa.serving.retraining import Retrainer
from mmfa.serving.titles import TitleIndex
from mmfa.shelves.recorder import Recorder
from mmfa.shelves.serving import ShelfServer
from mmfa.store.database import Change, Database
from mmfa.store.log.events import EventSubmission, StoredEvents, store_submissions
from mmfa.store.log.ratings import RatingSubmission, StoredRatings, store_ratings
from mmfa_core.reading.meaning import meaning_of


@dataclass(frozen=True)
class Service:
    settings: ServerSettings
    database: Database
    live: LiveModel
    batcher: ListBatcher
    retrainer: Retrainer
    metrics: Metrics
    titles: TitleIndex = field(default_factory=TitleIndex, init=False)

    @classmethod
    def open(cls, settings: ServerSettings) -> Service:
        database = Database(settings.database_url)
        live = LiveModel(database, settings.shared_folder)
        return cls(
            settings,
            database,
            live,
            ListBatcher(live),
            Retrainer(database, settings),
            Metrics(database, settings.retrain_interval),
        )

    @cached_property
    def shelves(self) -> ShelfServer:
        return ShelfServer(self.live, self.recorder)

    @cached_property
    def recorder(self) -> Recorder:
        return Recorder(self.database, self.metrics.dropped_lists.inc)

    @cached_property
    def writes(self) -> WriteQueue:
        return WriteQueue(self.settings.waiting_writes)

    @cached_property
    def event_writer(self) -> GroupCommit[EventSubmission, StoredEvents]:
        return GroupCommit(self.database, self.writes, self._store_events)

    @cached_property
    def rating_writer(self) -> GroupCommit[RatingSubmission, StoredRatings]:
        return GroupCommit(self.database, self.writes, self._store_ratings)

    def _store_events(
        self, change: Change, submissions: Sequence[EventSubmission]
    ) -> list[StoredEvents | InvalidInputError]:
        meant = (meaning_of(row.event, row.value) for each in submissions for row in each.events)
        if ratings := [meaning.rating for meaning in meant if meaning.rating is not None]:
            self.check_scale(change.connection, ratings)
        return store_submissions(change, submissions)

    def _store_ratings(self, change: Change, submissions: Sequence[RatingSubmission]) -> list[StoredRatings]:
        self.check_scale(change.connection, (row.rating for each in submissions for row in each.ratings))
        return [store_ratings(change, *submission) for submission in submissions]

    def check_scale(self, connection: sa.Connection, ratings: Iterable[float | None]) -> None:
        scale = rating_scale(connection, self.settings.rating_scale)
        for rating in ratings:
            if rating is not None and not scale.holds(rating):
                raise InvalidInputError(f"rating: {rating:g} is outside the scale, {scale}")


async def _service(request: Request) -> Any:
    return request.app.state.service


ServiceOf = Annotated[Service, Depends(_service)]
PathId = Annotated[
    Id,
    BeforeValidator(unquote),
    WithJsonSchema({"type": "string", "minLength": 1, "maxLength": limits.ID_LENGTH}),
    Path(description="Percent-encoded, `/` included", examples=["1"]),
]
PathNumber = Annotated[int, Path(ge=1, lt=2**31, examples=[1])]

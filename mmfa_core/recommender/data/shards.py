"""The events of the users that one process holds, and views of all the users that leave some events out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias, TypeVar

from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.modalities.feedback.population import USERS_A_BLOCK, Population, Shard
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.interactions import Interactions

Change: TypeAlias = Callable[[Events], Events]  # keeps the users; compared with ==, so a frozen dataclass
Task = TypeVar("Task")
Result = TypeVar("Result")


class EventShard(Shard):
    """A whole `Population` by itself, or one of several on Dask."""

    def __init__(self, parts: Sequence[Events]) -> None:
        self.events = [span for part in parts for span in part.spans(USERS_A_BLOCK)]
        self._view: tuple[Change, EventShard] | None = None
        self.forget()

    @cached_property
    def parts(self) -> Sequence[Interactions]:  # type: ignore[override]
        return list(parallel_map(Events.histories, self.events))

    def view(self, change: Change) -> EventShard:
        """These users with their events changed. The last view is kept, since every sweep asks for it again."""
        if self._view is None or self._view[0] != change:
            self._view = change, EventShard(list(parallel_map(change, self.events)))
        return self._view[1]

    def forget(self) -> None:
        super().forget()
        self._view = None


@dataclass(frozen=True)
class View:
    """A `Population` of `EventShard`s, seen through a change to their events."""

    population: Population
    change: Change

    def total(self, visit: Callable[[Any], Statistics]) -> Statistics:
        return self.population.total(partial(_visit_view, self.change, visit))

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return self.population.map(function, tasks)


def _visit_view(change: Change, visit: Callable[[EventShard], Statistics], shard: EventShard) -> Statistics:
    return visit(shard.view(change))


def count_events(population: Population) -> int:
    return int(population.total(_count)["events"])


def _count(shard: EventShard) -> Statistics:
    return {"events": sum(len(events.items) for events in shard.events)}


def forget(shard: Shard) -> Statistics:
    """A visit that frees what a shard has laid out for a fit."""
    shard.forget()
    return {}

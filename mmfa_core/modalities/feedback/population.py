"""All the users of a fit, wherever they are kept."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, Protocol, TypeVar

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.modalities.feedback.block import UserBlock
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import RatingSummary

USERS_A_BLOCK = 2048


Task = TypeVar("Task")
Result = TypeVar("Result")


class Shard:
    """The users that one process holds. The default fit only reads it, so a lost shard can be loaded again."""

    def __init__(self, parts: Sequence[Histories]) -> None:
        self.parts: Sequence[Histories] = [span for part in parts for span in part.spans(USERS_A_BLOCK)]
        self.forget()

    def forget(self) -> None:
        """Free what sweeps have laid out or left here. Each is rebuilt on demand."""
        self._kept: dict[str, tuple[object, Any]] = {}
        self.variances: dict[int, Floats] = {}  # of each entry, by block: the one state of the paper's method

    def kept(self, name: str, version: object, build: Callable[[], Result]) -> Result:
        """What `build` gives, which is called again only when `version` has changed."""
        if name not in self._kept or self._kept[name][0] != version:
            self._kept.pop(name, None)
            self._kept[name] = version, build()
        value: Result = self._kept[name][1]
        return value

    def in_hash_order(self) -> Any:
        """All the users, in an order that depends on their histories alone, so that sums round alike every time."""
        return type(self.parts[0]).joined_by(self.parts, list(parallel_map(Histories.hash_fractions, self.parts)))

    def blocks(self, scale: RatingSummary, groups: int, only: int | None = None) -> Iterator[UserBlock]:
        """The users in `groups` groups, by their hashes: all of those, or `only` one."""

        def lay_out_all() -> list[list[UserBlock]]:
            hashes = list(parallel_map(Histories.hash_fractions, self.parts))

            def lay_out(group: int) -> list[UserBlock]:
                chosen = [np.flatnonzero((own * groups).astype(int) == group) for own in hashes]
                plain = (Histories(part.starts, part.items, part.ratings) for part in self.parts)
                members = Histories.joined([part.take(users) for part, users in zip(plain, chosen, strict=True)])
                order = np.argsort(np.concatenate([own[users] for own, users in zip(hashes, chosen, strict=True)]))
                spans = (order[first : first + USERS_A_BLOCK] for first in range(0, len(order), USERS_A_BLOCK))
                return [UserBlock(members.take(users), scale) for users in spans]

            return list(parallel_map(lay_out, range(groups)))

        blocks = self.kept("blocks", (scale, groups), lay_out_all)
        return chain.from_iterable(blocks if only is None else [blocks[only]])

    def total(self, visit: Callable[[Any], Statistics]) -> Statistics:
        """One shard is a whole `Population`."""
        return visit(self)

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return parallel_map(function, tasks)


class Population(Protocol):
    def total(self, visit: Callable[[Any], Statistics]) -> Statistics:
        """Visit every shard and add the results name by name with `+`."""

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Like `map`, on the cores that hold the shards."""

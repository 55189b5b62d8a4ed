"""All the users of a fit, wherever they are kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from mmfa_core.arrays import Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.modalities.feedback.block import UserBlock
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import RatingScale

USERS_A_BLOCK = 2048


class Shard:
    """The users that one process holds. The default fit only reads it, so a lost shard can be loaded again."""

    def __init__(self, parts: Sequence[Histories]) -> None:
        self.parts = [span for part in parts for span in part.spans(USERS_A_BLOCK)]
        self._blocks: dict[int, UserBlock] = {}
        self.variances: dict[int, Floats] = {}  # of each entry, by block: the one state of the paper's method

    def blocks(self, scale: RatingScale) -> Iterator[UserBlock]:
        for number, part in enumerate(self.parts):
            if number not in self._blocks or self._blocks[number].scale != scale:
                self._blocks[number] = UserBlock(part, scale)
            yield self._blocks[number]

    def drop_blocks(self) -> None:
        """Free the layout that sweeps need. It is rebuilt on demand."""
        self._blocks = {}

    def total(self, visit: Callable[[Shard], Statistics]) -> Statistics:
        """One shard is a whole `Population`."""
        return visit(self)


class Population(Protocol):
    def total(self, visit: Callable[[Shard], Statistics]) -> Statistics:
        """Visit every shard and add the results name by name with `+`."""

"""All the users of a fit, wherever they are kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Protocol

import numpy as np

from mmfa_core.arrays import Floats
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.modalities.feedback.block import UserBlock
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.scale import RatingSummary

USERS_A_BLOCK = 2048


class Shard:
    """The users that one process holds. The default fit only reads it, so a lost shard can be loaded again."""

    def __init__(self, parts: Sequence[Histories]) -> None:
        self.parts = [span for part in parts for span in part.spans(USERS_A_BLOCK)]
        self._blocks: list[list[UserBlock]] = []
        self._layout: tuple[RatingSummary, int] | None = None
        self.variances: dict[int, Floats] = {}  # of each entry, by block: the one state of the paper's method

    def blocks(self, scale: RatingSummary, groups: int, only: int | None = None) -> Iterator[UserBlock]:
        """The users dealt by lot into `groups`: all of those, or `only` one."""
        if self._layout != (scale, groups):
            dealt = [
                (hash_fractions * groups).astype(int)
                for hash_fractions in parallel_map(Histories.hash_fractions, self.parts)
            ]

            def lay_out(group: int) -> list[UserBlock]:
                chosen = [part.take(np.flatnonzero(own == group)) for part, own in zip(self.parts, dealt, strict=True)]
                return [UserBlock(span, scale) for span in Histories.joined(chosen).spans(USERS_A_BLOCK)]

            self._blocks, self._layout = list(parallel_map(lay_out, range(groups))), (scale, groups)
        return chain.from_iterable(self._blocks if only is None else [self._blocks[only]])

    def drop_blocks(self) -> None:
        """Free the layout that sweeps need. It is rebuilt on demand."""
        self._blocks, self._layout = [], None

    def total(self, visit: Callable[[Shard], Statistics]) -> Statistics:
        """One shard is a whole `Population`."""
        return visit(self)


class Population(Protocol):
    def total(self, visit: Callable[[Shard], Statistics]) -> Statistics:
        """Visit every shard and add the results name by name with `+`."""

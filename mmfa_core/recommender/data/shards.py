"""The events of the users that one process holds."""

from __future__ import annotations

from collections.abc import Sequence

from mmfa_core.kernels.compiled import parallel_map
from mmfa_core.modalities.feedback.population import USERS_A_BLOCK, Shard
from mmfa_core.recommender.data.events import Events


class EventShard(Shard):
    """A whole `Population` by itself, or one of several on Dask."""

    def __init__(self, parts: Sequence[Events]) -> None:
        self.events = [span for part in parts for span in part.spans(USERS_A_BLOCK)]
        super().__init__(list(parallel_map(Events.histories, self.events)))

"""Adding items beside a live model, without holding up its lists."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from mmfa.errors import NoModelError, StorageError
from mmfa.serving.live import LiveModel
from mmfa.store.catalogue import items as item_store
from mmfa.store.catalogue.item_changes import mark_answered, mark_unanswered
from mmfa.store.catalogue.items import Item

_LARGE_BATCH = 100  # a smaller one is taken in by the next list, which hardly notices


def add_items(live: LiveModel, new: Sequence[Mapping[str, Any]]) -> list[Item]:
    """All or nothing. Once this returns, they count in every worker's next list.

    A large batch takes a while to place. It is marked as unanswered meanwhile, so that no worker's lists wait for it.
    """
    is_large = len(new) >= _LARGE_BATCH
    with live.database.change() as change:
        added = item_store.add_items(change, new)
        if is_large:
            mark_unanswered(change)
    if is_large:
        # The items are stored, so nothing may fail the request now. Workers take in a marked batch by themselves too.
        with suppress(NoModelError, StorageError):
            live.work_off_backlog()
        with suppress(StorageError), live.database.change() as later:
            mark_answered(later, change.revision)
    return added

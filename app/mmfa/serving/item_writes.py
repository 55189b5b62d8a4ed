"""Writing items beside a live model, without holding up its lists."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from mmfa.errors import NoModelError, StorageError
from mmfa.serving.live import LiveModel
from mmfa.store.catalogue import items as item_store
from mmfa.store.catalogue.item_changes import mark_answered, mark_unanswered
from mmfa.store.catalogue.items import Item
from mmfa.store.database import Change

Fields = Sequence[Mapping[str, Any]]  # of each item

_LARGE_BATCH = 100  # a smaller one is taken in by the next list, which hardly notices


def add_items(live: LiveModel, new: Fields) -> list[Item]:
    return _write(live, item_store.add_items, new)


def put_items(live: LiveModel, given: Fields) -> list[Item]:
    return _write(live, item_store.put_items, given)


def _write(live: LiveModel, write: Callable[[Change, Fields], list[Item]], given: Fields) -> list[Item]:
    """All or nothing. Once this returns, they count in every worker's next list.

    A large batch takes a while to place. It is marked as unanswered meanwhile, so that no worker's lists wait for it.
    """
    is_large = len(given) >= _LARGE_BATCH
    with live.database.change() as change:
        written = write(change, given)
        if is_large:
            mark_unanswered(change)
    if is_large:
        # The items are stored, so nothing may fail the request now. Workers take in a marked batch by themselves too.
        with suppress(NoModelError, StorageError):
            live.work_off_backlog()
        with suppress(StorageError), live.database.change() as later:
            mark_answered(later, change.revision)
    return written

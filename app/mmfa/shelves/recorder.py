"""Recording the lists that a worker serves. They are written behind, so recording never slows or fails a list."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from mmfa.errors import StorageError
from mmfa.shelves import counting
from mmfa.shelves.variants import Arm
from mmfa.store.database import Database
from mmfa.store.shelves.lists import ServedList, new_list_id
from mmfa.store.shelves.viewers import LONGEST_WAIT_SECONDS

_LISTS_A_WRITE = 2_000
_MOST_WAITING_ITEMS = 2_000_000  # which bounds the memory that is held while the database takes no writes
_ITEMS_WORTH_A_LIST = 10  # what a list's own fields take of that

log = logging.getLogger("mmfa")


class Recorder:
    """`record` is for the event loop alone; the rest may be called from any thread."""

    def __init__(self, database: Database, count_dropped: Callable[[int], object]) -> None:
        self._database, self._count_dropped = database, count_dropped
        self._waiting: deque[ServedList] = deque()
        self._batch: list[ServedList] = []  # being written, or to be tried again
        self._size_added = self._size_taken = 0  # each has one writer, so neither needs a lock
        self._flushing = threading.Lock()
        self._closed = threading.Event()
        self._counter = ThreadPoolExecutor(1, "mmfa-reports")
        self._queued_count: Future[None] | None = None

    def record(self, shelf: str, user: str | None, items: Sequence[str], arm: Arm) -> str:
        """Returns the list's id."""
        now, shown = time.time(), None if arm.shelf.external else items
        served = ServedList(new_list_id(now), now, shelf, user, shown, arm.experiment_key, arm.place)
        if self._size_added - self._size_taken < _MOST_WAITING_ITEMS:
            self._size_added += _size(served)
            self._waiting.append(served)
        else:
            self._count_dropped(1)
        return served.id

    def flush(self) -> None:
        """Store the lists that were recorded before this call. If the database fails, they wait for the next."""
        with self._flushing:
            left = len(self._waiting)
            while self._batch or left:
                if not self._batch:
                    self._batch = [self._waiting.popleft() for _ in range(min(left, _LISTS_A_WRITE))]
                    left -= len(self._batch)
                    self._size_taken += sum(map(_size, self._batch))
                self._write_batch()

    def bring_up_to_date(self, seconds: float | None = None) -> bool:
        """Store the waiting lists and count the new events. False if that fails, or goes on for longer than this."""
        queued = self._queued_count
        if queued is None or queued.running() or queued.done():  # one that has begun may miss the latest
            queued = self._queued_count = self._counter.submit(self._flush_and_count)
        try:
            queued.result(seconds)
        except (TimeoutError, StorageError):
            return False
        return True

    def close(self) -> None:
        """Store the waiting lists. Counting, which after an import may take minutes, is left to the next start."""
        self._closed.set()
        self._counter.shutdown(wait=False, cancel_futures=True)
        self.flush()

    def _flush_and_count(self) -> None:
        self.flush()
        counting.catch_up(self._database, self._closed.is_set)
        counting.forget_old_erasures(self._database)

    def _write_batch(self) -> None:
        oldest_allowed = time.time() - LONGEST_WAIT_SECONDS
        batch, self._batch = self._batch, []
        fresh = [served for served in batch if served.served_at > oldest_allowed]
        self._count_dropped(len(batch) - len(fresh))
        try:
            counting.record_lists(self._database, fresh)
        except StorageError:
            self._batch = fresh
            raise
        except Exception:  # trying again would fail again, and hold up all later lists
            self._count_dropped(len(fresh))
            raise


def _size(served: ServedList) -> int:
    return _ITEMS_WORTH_A_LIST + len(served.items or ())

"""Running a job that many requests ask for, without letting it take the worker over."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

_SHARE_OF_TIME = 0.08  # that the job may take under a steady load
_BURST_SECONDS = 1.0  # of its own time that it may take before that share holds
_LONGEST_REST = 1.0
_PATIENCE_SECONDS = 1.5


class PacedJob:
    """A token bucket on the job's own time. On a quiet site it runs whenever asked, and on a busy one every so often.

    It runs on a thread of its own, so that requests can go on without it when it takes long.
    """

    def __init__(self, job: Callable[[], None], name: str) -> None:
        self._job, self._thread, self._lock = job, ThreadPoolExecutor(1, name), threading.Lock()
        self._run: Future[None] | None = None
        self._started = self._rests_until = -float("inf")

    @property
    def is_worth_waiting_for(self) -> bool:
        now = time.monotonic()
        is_running = self._run is not None and not self._run.done()
        return now < self._started + _PATIENCE_SECONDS if is_running else now >= self._rests_until

    def run(self, *, to_the_end: bool = False, is_free: bool = False) -> None:
        """Start it unless it is running, and wait for as long as that is worth while. Its error is raised here."""
        with self._lock:
            if self._run is None or self._run.done():
                self._started, self._run = time.monotonic(), self._thread.submit(self._job if is_free else self._timed)
            run, deadline = self._run, self._started + _PATIENCE_SECONDS
        if wait([run], None if to_the_end else max(deadline - time.monotonic(), 0)).done:
            run.result()

    def _timed(self) -> None:
        started = time.monotonic()
        try:
            self._job()
        finally:
            now = time.monotonic()
            saved_from = max(self._rests_until, now - _BURST_SECONDS / _SHARE_OF_TIME)
            self._rests_until = min(saved_from + (now - started) / _SHARE_OF_TIME, now + _LONGEST_REST)

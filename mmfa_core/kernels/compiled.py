"""Compiling kernels, and running them on all cores.

Kernels release the GIL and run on Python threads. Numba's own thread pools are avoided: the one that is always
present aborts the process when two threads call it at once, and the OpenMP one does not survive a fork.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba

from mmfa_core.kernels.cpu_quota import quota_cores
from mmfa_core.kernels.disk_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Task = TypeVar("Task")
Result = TypeVar("Result")

_OPTIONS = {"nogil": True, "error_model": "numpy"}
# Not "nnan" or "ninf": kernels rely on NaN and infinity keeping their meaning.
_FASTMATH = ("contract", "reassoc", "nsz", "arcp")
_local = threading.local()


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where any cache folder can be written."""
    compiled = numba.njit(**_OPTIONS, fastmath=set(_FASTMATH))(function)
    with suppress(OSError):  # its source is not a file
        compiled._cache = KernelCache(function, repr((_OPTIONS, _FASTMATH)))
    if "<locals>" not in function.__qualname__:
        # Pickle it by name, like any function. Numba would send its code, and a Dask worker would compile that anew.
        compiled.__reduce_ex__ = lambda protocol: function.__qualname__
    return cast(Function, compiled)


def thread_count() -> int:
    """The cores that this process may use, unless `NUMBA_NUM_THREADS` or `limit_threads` gives a number."""
    return getattr(_local, "limit", None) or _default_thread_count()


@cache
def _default_thread_count() -> int:
    cores = int(numba.config.NUMBA_NUM_THREADS)
    return cores if "NUMBA_NUM_THREADS" in os.environ else min(cores, quota_cores() or cores)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Cap the threads of kernels called from this thread."""
    previous, _local.limit = getattr(_local, "limit", None), count
    try:
        yield
    finally:
        _local.limit = previous


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # Keyed by process, since threads do not survive a fork. A nested map runs in its caller's thread.
    return ThreadPoolExecutor(threads, "mmfa-kernel", initializer=setattr, initargs=(_local, "limit", 1))


def parallel_map(function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Like `map`, on all cores. Results keep their order, so sums do not depend on the thread count."""
    tasks = list(tasks)
    if len(tasks) < 2 or thread_count() == 1:
        return map(function, tasks)
    return _pool(os.getpid(), thread_count()).map(function, tasks)


def prefetched_map(function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """`parallel_map` for large results, of which only a few are worked out ahead of their use.

    Too few tasks to fill the cores run one by one, so that the maps within them can.
    """
    tasks, threads = list(tasks), thread_count()
    if threads == 1 or len(tasks) < 2 * threads:
        yield from map(function, tasks)
        return
    ahead: deque[Future[Result]] = deque()
    for task in tasks:
        ahead.append(_pool(os.getpid(), threads).submit(function, task))
        if len(ahead) > threads:
            yield ahead.popleft().result()
    yield from (future.result() for future in ahead)


def for_each_span(function: Callable[[slice], object], length: int, span: int) -> None:
    """Call `function` on all cores, with slices of at most `span` that cover `length`."""
    for _ in parallel_map(function, (slice(start, min(start + span, length)) for start in range(0, length, span))):
        pass

"""Reaching a Dask cluster: a local one on loopback, or one that is running."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from mmfa.errors import AppError, InvalidInputError, MissingExtraError
from mmfa_core.kernels.compiled import thread_count

if TYPE_CHECKING:
    from distributed import Client

_WAIT_SECONDS = 10
# Stealing a task would move its users too. The time-out is also how long a lost scheduler is waited for.
_CONFIG = {
    "distributed.scheduler.work-stealing": False,
    "distributed.comm.timeouts.connect": _WAIT_SECONDS,
    "distributed.worker.profile.enabled": False,  # it samples for a dashboard, and a local cluster has none
    # Under Dask's own threshold glibc maps every large array afresh, page by page. These are its usual upper limits.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


@contextmanager
def dask_client(workers: int | None, scheduler: str | None) -> Iterator[Client | None]:
    """None if neither is given."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InvalidInputError("Give either a number of Dask workers or a Dask scheduler, not both")
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise MissingExtraError("Fitting on Dask", "dask") from None
    with dask.config.set(_CONFIG), ExitStack() as stack:
        address = stack.enter_context(LocalCluster(**_local_options(workers))) if workers else scheduler
        try:
            client = stack.enter_context(Client(address, set_as_default=False, direct_to_workers=bool(workers)))
            client.wait_for_workers(1, timeout=3 * _WAIT_SECONDS)
        except (OSError, ValueError) as error:
            raise AppError(f"The Dask scheduler at {address} cannot be reached, or has no workers: {error}") from None
        yield client


def _local_options(workers: int) -> dict[str, Any]:
    return {
        "n_workers": workers,
        "threads_per_worker": max(thread_count() // workers, 1),
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "memory_limit": 0,  # every sweep reads all that a worker holds, so spilling cannot help
        "silence_logs": logging.ERROR,
    }

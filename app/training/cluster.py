"""Reaching a Dask cluster: a local one on loopback, or one that is running."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
from distributed import Client, LocalCluster

from app.errors import AppError, InvalidInputError
from mmfa_core.engine.compiled import thread_count

_WAIT_SECONDS = 20


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Client]:
    if workers is not None and scheduler is not None:
        raise InvalidInputError("Give either a number of Dask workers or a Dask scheduler, not both")
    with ExitStack() as stack:
        # Moving a task would move its users too. The time-out is also how long a lost scheduler is waited for.
        config = {"distributed.scheduler.work-stealing": False, "distributed.comm.timeouts.connect": _WAIT_SECONDS}
        stack.enter_context(dask.config.set(config))
        address = scheduler or stack.enter_context(_local_cluster(workers or 1))
        try:
            client = stack.enter_context(Client(address, set_as_default=False, direct_to_workers=scheduler is None))
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except (OSError, ValueError) as error:
            raise AppError(f"The Dask scheduler at {scheduler} cannot be reached, or has no workers: {error}") from None
        yield client


def _local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=max(thread_count() // workers, 1),
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # every sweep reads all that a worker holds, so spilling cannot help
        silence_logs=logging.ERROR,
    )

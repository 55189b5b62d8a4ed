"""The engine's map and sum, over shards that stay on Dask workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, Generic, TypeVar

from distributed import Client, Future, KilledWorker, get_worker, wait
from threadpoolctl import threadpool_limits

from mmfa_core.engine.loop import added
from mmfa_core.errors import FitError
from mmfa_core.kernels.compiled import limit_threads

Shard = TypeVar("Shard")
Sum = TypeVar("Sum")
Task = TypeVar("Task")

_ATTEMPTS = 3
_GATHERED_AT_MOST = 2
_WAIT_SECONDS = 30


class DaskShards(Generic[Shard]):
    """Each loader runs on a worker, where its shard then stays. Dask runs it again if that worker is lost."""

    def __init__(self, client: Client, loaders: Sequence[Callable[[], Shard]]) -> None:
        self._client, self._shards = client, []
        workers = sorted(client.nthreads())
        for number, loader in enumerate(loaders):
            home = workers[number % len(workers)]
            self._shards.append(client.submit(_call, loader, pure=False, workers=home, allow_other_workers=True))

    def total(self, visit: Callable[[Shard], Sum]) -> Sum:
        return self._retrying(partial(self._total, visit))

    def map(self, function: Callable[[Task], Sum], tasks: Iterable[Task]) -> Iterator[Sum]:
        """Like `map`, on the workers. `function` is sent to each of them once, so it may hold large arrays."""
        return iter(self._retrying(partial(self._map, function, list(tasks))))

    def _retrying(self, attempt: Callable[[], Sum]) -> Sum:
        cause: BaseException | None = None
        for _ in range(_ATTEMPTS):
            try:
                self._client.wait_for_workers(1, timeout=_WAIT_SECONDS)
                return attempt()
            except (CancelledError, KilledWorker, OSError) as error:  # what was sent out is lost
                cause = error
            except Exception as error:
                if self._client.status == "running":
                    raise
                cause = error
            if self._client.status != "running":
                raise FitError("the connection to the Dask scheduler was lost") from cause
        raise FitError(f"the Dask cluster failed {_ATTEMPTS} times in a row: {cause!r}") from cause

    def _map(self, function: Callable[[Task], Sum], tasks: list[Task]) -> list[Sum]:
        (sent,) = self._client.scatter([function], broadcast=True, hash=False)
        futures = [self._client.submit(_call, sent, task, pure=False) for task in tasks]
        self._await(futures)
        return list(self._client.gather(futures))

    def _total(self, visit: Callable[[Shard], Sum]) -> Sum:
        client = self._client
        (sent,) = client.scatter([visit], broadcast=True, hash=False)
        self._await(self._shards)
        homes = client.who_has(self._shards)
        parts = [
            client.submit(
                _call, sent, shard, pure=False, workers=homes.get(shard.key) or None, allow_other_workers=True
            )
            for shard in self._shards
        ]
        while len(parts) > _GATHERED_AT_MOST:  # a fixed tree, so that the sum's rounding is always the same
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [client.submit(added, *pair, pure=False) for pair in pairs] + parts[len(parts) // 2 * 2 :]
        self._await(parts)
        total: Sum = added(*client.gather(parts))
        return total

    def _await(self, futures: list[Future[Any]]) -> None:
        """Dask would wait for ever if every worker were gone."""
        while True:
            try:
                with self._client.as_current():
                    wait(futures, timeout=2)
                return
            except TimeoutError:
                self._client.wait_for_workers(1, timeout=_WAIT_SECONDS)


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    with limit_threads(get_worker().state.nthreads), threadpool_limits(1, "blas"):
        return function(*arguments)

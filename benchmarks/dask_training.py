"""A fit on two one-thread Dask workers beside one process with two threads, and a model of what Dask adds to it:

    added = calls × latency + tasks × overhead + bytes / bandwidth

A call goes to all the workers, and some calls share out many small tasks. The three constants are measured on the
cluster by calls that do no work, so the fit is a check of the model. The fits take turns, and the quickest of each kind
counts. Starting is counted apart: the cluster, reading the events, and a first fit's loading of the kernels. On W such
machines a fit is quicker where its spread part, times 1 − 1/W, is longer than what Dask adds.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import psutil

from benchmarks.measuring import print_table
from mmfa.store.database import Database
from mmfa.training.cluster import dask_client
from mmfa.training.shards import Plan, StoredShard, make_plan
from mmfa_core.engine.distributed import DaskShards
from mmfa_core.kernels.compiled import limit_threads
from mmfa_core.recommender import Events, FittedModel, Settings, fit_model
from mmfa_core.recommender.ranking.lists import ListOptions, rank_many

Clock: TypeAlias = Callable[[], float]

WORKERS, ROUNDS = 2, 3
PROBES, PROBE_FLOATS, PROBE_TASKS = 10, 1_000_000, 200


class Cost(NamedTuple):
    seconds: float
    sent: float  # bytes, over the loopback interface


@dataclass
class Metered:
    """A population that counts its calls, and the time that they take."""

    population: Any
    clock: Clock
    calls: int = 0
    tasks: int = 0
    seconds: float = 0.0

    def total(self, visit: Any) -> Any:
        return self._metered(lambda: self.population.total(visit))

    def map(self, function: Any, tasks: Iterable[Any]) -> Iterator[Any]:
        results = self._metered(lambda: list(self.population.map(function, tasks)))
        self.tasks += len(results)
        return iter(results)

    def _metered(self, call: Callable[[], Any]) -> Any:
        result, cost = measured(call, self.clock)
        self.calls, self.seconds = self.calls + 1, self.seconds + cost.seconds
        return result


class Fit(NamedTuple):
    model: FittedModel
    cost: Cost
    meter: Metered


def processor_seconds() -> float:
    """Of this process and its workers."""
    total = time.process_time()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += sum(child.cpu_times()[:2])
    return total


def measured(call: Callable[[], Any], clock: Clock) -> tuple[Any, Cost]:
    def counters() -> Any:
        return np.array([clock(), psutil.net_io_counters(pernic=True)["lo"].bytes_sent])

    before, result = counters(), call()
    return result, Cost(*(counters() - before).tolist())


def fit(population: Any, plan: Plan, clock: Clock) -> Fit:
    meter = Metered(population, clock)
    return Fit(*measured(lambda: fit_model(meter, plan.facts, Settings()), clock), meter)


def echo(numbers: Any, shard: object) -> dict[str, Any]:
    return {"numbers": numbers}


def constants_of(shards: DaskShards[Any], clock: Clock) -> tuple[float, float, float]:
    """A call's latency, a task's overhead, and the bandwidth."""

    def quickest(call: Callable[[], Any], times: int) -> Cost:
        return min(measured(call, clock)[1] for _ in range(times))

    empty = quickest(lambda: shards.total(partial(echo, np.ones(0))), PROBES)
    full = quickest(lambda: shards.total(partial(echo, np.ones(PROBE_FLOATS))), PROBES)
    many = quickest(lambda: shards.map(abs, range(PROBE_TASKS)), ROUNDS)
    bandwidth = (full.sent - empty.sent) / (full.seconds - empty.seconds)
    return empty.seconds, (many.seconds - empty.seconds) / PROBE_TASKS, bandwidth


def agreement(models: Iterable[FittedModel], users: Events) -> float:
    """The share of the top-10 entries that both models give."""
    entries = []
    for model in models:
        lengths, ranked = rank_many(model, users, np.ones(len(model.cold), bool), ListOptions())
        entries.append(np.repeat(np.arange(len(lengths)), lengths) << 32 | ranked.rows)
    return float(np.isin(*entries).mean())


def compare(url: str, clock: Clock) -> dict[str, Any]:
    with Database(url) as database, limit_threads(WORKERS):
        plan = make_plan(database)
        read = partial(StoredShard, database.url, rows=plan.rows)
        everyone, reading = measured(partial(read, plan.user_keys), clock)
        first_alone = fit(everyone, plan, clock)
        started = clock()
        with dask_client(WORKERS, None) as client:
            assert client is not None
            shards = DaskShards(client, [partial(read, keys) for keys in np.array_split(plan.user_keys, WORKERS)])
            fit(shards, plan, clock)
            first_seconds = clock() - started
            latency, overhead, bandwidth = constants_of(shards, clock)
            rounds = [(fit(everyone, plan, clock), fit(shards, plan, clock)) for _ in range(ROUNDS)]
            workers_memory = sum(child.memory_info().rss for child in psutil.Process().children(recursive=True))
    alone, spread = (min(fits, key=lambda each: each.cost.seconds) for fits in zip(*rounds, strict=True))
    added = spread.cost.seconds - alone.cost.seconds
    modelled = spread.meter.calls * latency + spread.meter.tasks * overhead + spread.cost.sent / bandwidth
    return {
        "Events": f"{sum(len(block.items) for block in everyone.events):,}",
        "Dask over one process, with the start": first_seconds / (reading.seconds + first_alone.cost.seconds),
        "The same once both are running": spread.cost.seconds / alone.cost.seconds,
        "A fit in one process, s": alone.cost.seconds,
        "Its part that is spread, s": alone.meter.seconds,
        "Dask's start adds, s": first_seconds - reading.seconds - first_alone.cost.seconds - added,
        "Workers' memory at the end, GB": workers_memory / 1e9,
        "Calls": spread.meter.calls,
        "Tasks": spread.meter.tasks,
        "Sent, GB": spread.cost.sent / 1e9,
        "Latency, ms": 1000 * latency,
        "A task's overhead, ms": 1000 * overhead,
        "Bandwidth, GB/s": bandwidth / 1e9,
        "Added by the model, s": modelled,
        "Added as measured, s": added,
        "Top-10 entries that agree": f"{agreement((alone.model, spread.model), everyone.events[0]):.2%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="+", help="with ratings or events imported")
    parser.add_argument("--processor-time", action="store_true", help="in place of the time that passes")
    arguments = parser.parse_args()
    clock = processor_seconds if arguments.processor_time else time.perf_counter
    columns = [compare(url, clock) for url in arguments.databases]
    print_table(("", *arguments.databases), [(name, *(each[name] for each in columns)) for name in columns[0]])


if __name__ == "__main__":
    main()

"""One training job, from its start to the new version's activation."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mmfa.errors import AppError, ConflictError, StorageError
from mmfa.store.database import Database, read_state
from mmfa.store.log.event_types import chosen_weights
from mmfa.store.log.votes import VoteReader
from mmfa.store.models import jobs, versions
from mmfa.store.preferences import ATTRIBUTE_FAMILIES, read_preference
from mmfa.training.cluster import dask_client
from mmfa.training.comparing import compare_with_active
from mmfa.training.options import JobOptions, TrainingOptions, TrainingSettings
from mmfa.training.shards import Plan, StoredShard, count_feedback, make_plan, store_users
from mmfa.training.verdicts import why_not_activated
from mmfa_core.engine.modality import Statistics
from mmfa_core.errors import FitError, InputError
from mmfa_core.evaluation import tune
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender import FittedModel, Settings, fit_model

Progress = Callable[[str, float], None]  # the stage, and the share of the whole job that is done

_LARGEST_DELETED_AT_ONCE = 20_000  # users and items; a larger version takes seconds, and goes during the next fit


def train(
    database: Database,
    options: TrainingOptions,
    settings: TrainingSettings,
    progress: Progress = lambda stage, share: None,
) -> dict[str, Any]:
    """Queue a job and run it here. Returns the new version's description."""
    job, is_new = jobs.queue_job(database, options.model_dump(), settings.job_timeout)
    if not is_new:
        raise ConflictError(f"Job {job['id']} is training already ({job['progress']:.0%} done): wait for it to end")
    return run_job(database, job["id"], settings, progress)


def run_job(database: Database, job_id: int, settings: TrainingSettings, progress: Progress) -> dict[str, Any]:
    try:
        options = JobOptions(**jobs.start_job(database, job_id))
        with (
            _heartbeat(database, job_id, settings.job_timeout, progress) as report,
            _deleting(database, versions.retire(database, settings.keep_models)),
        ):
            version, description = _fit_and_store(database, options, settings, report)
        with database.write_in_turn() as connection:
            jobs.succeed(connection, job_id, version)
            # Decided here, so that a rollback during the fit counts.
            held_back = why_not_activated(connection, options, description)
            description["not_activated"] = held_back and held_back.model_dump()
            versions.finish_version(connection, version, description, is_active=held_back is None)
    except BaseException as error:
        with suppress(StorageError):  # then the missing heartbeat ends the job
            jobs.fail(database, job_id, _cause(error))
        raise
    with suppress(StorageError, KeyboardInterrupt):  # the job has succeeded, and the next one deletes what is left
        retired = versions.retire(database, settings.keep_models, up_to=version)
        if description["sizes"]["users"] + description["sizes"]["items"] <= _LARGEST_DELETED_AT_ONCE:
            versions.delete_versions(database, retired)
    return {"version": version, "active": held_back is None, **description}


def _fit_and_store(
    database: Database, options: TrainingOptions, where: TrainingSettings, report: Progress
) -> tuple[int, dict[str, Any]]:
    started, tuning, comparison = time.perf_counter(), None, None
    report("Reading", 0.0)
    plan = make_plan(database)
    with database.read() as connection:
        families, event_weights = read_preference(connection, ATTRIBUTE_FAMILIES, {}), chosen_weights(connection)
        orders = VoteReader(connection).orders(plan.rows)
        is_compared = where.compare_models and read_state(connection)[1] is not None
    chosen = options.model_dump(exclude={"tune", "activate", "scheduled"})
    settings = Settings(**chosen, attributes=families, event_weights=event_weights)
    stages = _stages(report, Reading=1, Tuning=30 * options.tune, Fitting=8, Comparing=8 * is_compared, Storing=1)
    with threadpool_limits(1, "blas"), _population(database, plan, where) as population:
        if options.tune:
            weights, tuning = tune(population, plan.facts, replace(settings, thorough=False), stages["Tuning"])
            settings = replace(settings, weights=weights)
        stages["Fitting"](0.0)
        model = fit_model(population, plan.facts, settings, stages["Fitting"], orders=orders)
        if is_compared:
            stages["Comparing"](0.0)
            comparison = compare_with_active(database, plan, population, model.settings, stages["Comparing"])
        stages["Storing"](0.0)
        version = versions.begin_version(database, model, plan.item_keys, plan.revision)
        population.total(partial(store_users, model, version, plan.revision))
        counts = population.total(count_feedback)
    return version, _describe(model, counts, time.perf_counter() - started, tuning) | {"comparison": comparison}


def _stages(report: Progress, **lengths: int) -> dict[str, Callable[[float], None]]:
    """For each stage, in turn, a function that takes the share of it that is done and reports that of the whole job."""
    starts, total = dict(zip(lengths, accumulate(lengths.values(), initial=0), strict=False)), sum(lengths.values())

    def report_stage(stage: str, share: float) -> None:
        report(stage, (starts[stage] + lengths[stage] * share) / total)

    return {stage: partial(report_stage, stage) for stage in lengths}


@contextmanager
def _population(database: Database, plan: Plan, where: TrainingSettings) -> Iterator[Population]:
    with dask_client(where.dask_workers, where.dask_scheduler) as client:
        if client is None:
            yield StoredShard(database.url, plan.user_keys, plan.rows)
            return
        from mmfa_core.engine.distributed import DaskShards

        shares = np.array_split(plan.user_keys, min(len(client.nthreads()), len(plan.user_keys)))
        yield DaskShards(client, [partial(StoredShard, database.url, keys, plan.rows) for keys in shares])


@contextmanager
def _deleting(database: Database, retired: list[int]) -> Iterator[None]:
    """Delete versions meanwhile. That mostly waits for the disk, so it costs a fit little."""
    has_failed = threading.Event()
    with ThreadPoolExecutor(1, "mmfa-deleting") as thread:
        deleted = thread.submit(versions.delete_versions, database, retired, has_failed.is_set)
        try:
            yield
        except BaseException:
            has_failed.set()
            raise
    with suppress(StorageError):  # the next job tries again
        deleted.result()


@contextmanager
def _heartbeat(database: Database, job_id: int, timeout: float, progress: Progress) -> Iterator[Progress]:
    """Yields a reporter, whose last report a thread writes to the job. It raises once the job has been given up."""
    latest, stopped = ("Starting", 0.0), threading.Event()
    given_up: list[ConflictError] = []

    def keep_beating() -> None:
        while not stopped.wait(jobs.heartbeat_interval(timeout)) and not given_up:
            try:
                jobs.beat(database, job_id, *latest)
            except ConflictError as error:
                given_up.append(error)
            except StorageError:
                continue

    def report(stage: str, share: float) -> None:
        nonlocal latest
        if given_up:
            raise given_up[0]
        latest = stage, share
        progress(stage, share)

    thread = threading.Thread(target=keep_beating, name="mmfa-heartbeat", daemon=True)
    thread.start()
    try:
        yield report
    finally:
        stopped.set()
        thread.join()


def _cause(error: BaseException) -> str:
    if isinstance(error, AppError | InputError | FitError):
        return str(error)
    return f"{type(error).__name__}: {error}" if isinstance(error, Exception) else "It was stopped"


def _describe(model: FittedModel, counts: Statistics, seconds: float, tuning: dict[str, Any] | None) -> dict[str, Any]:
    settings, summary = model.settings, model.summary
    validation = {f"validation_{name}": tuning[name] for name in ("ndcg", "mse")} if tuning else {}
    return {
        "settings": {"method": settings.method, "factors": settings.factor_count, "seed": settings.seed}
        | {"time": settings.time, "encoder": settings.encoder, "thorough": settings.thorough}
        | (asdict(settings.weights) if settings.method == "default" else {}),
        "sizes": {"users": summary.users, "items": len(model.cold), "ratings": summary.ratings}
        | {"cold_items": len(model.cold) - summary.items, **counts},
        "figures": {"seconds": round(seconds, 2), "objective": summary.objective[-1], **validation},
        "curve": summary.objective,
        "attributes": [asdict(use) for use in summary.attributes],
        "tuning": tuning,
        "blend": model.describe_blend(),
    }

"""Prometheus metrics and the access log. With several workers, counts are kept in files that all of them read."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Iterator
from functools import cache
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mmfa.api.methods import METHODS
from mmfa.errors import StorageError
from mmfa.store.database import Database, clock, read_state
from mmfa.store.models.jobs import latest_job
from mmfa.store.models.versions import list_versions
from mmfa.training.schedule import Retraining, read_retraining
from mmfa.training.verdicts import Reason, Verdict

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
_METHODS = frozenset({*METHODS, "OPTIONS"})
_HEADERS = {b"x-content-type-options": b"nosniff", b"cache-control": b"no-store"}  # unless an answer has its own


class Metrics(Collector):
    def __init__(self, database: Database, retrain_interval: float | None) -> None:
        self._database, self._retrain_interval, self._registry = database, retrain_interval, CollectorRegistry()
        own = None if SHARED_FOLDER in os.environ else self._registry
        requests = Counter("mmfa_requests", "Requests answered", ["method", "route", "status"], registry=own)
        seconds = Histogram("mmfa_request_seconds", "Time to answer", ["route"], registry=own, buckets=_BUCKETS)
        self.requests, self.seconds = cache(requests.labels), cache(seconds.labels)
        self.dropped_lists = Counter("mmfa_lists_dropped", "Shelves' lists served but not recorded", registry=own)
        if own is None:
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
        self._registry.register(self)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """What the database knows is the same on every worker, so it is read when asked for."""
        try:
            with self._database.read() as connection:
                (revision, version), job, now = read_state(connection), latest_job(connection), clock(connection)
                ages = [now - each["created_at"] for each in list_versions(connection) if each["active"]]
                retraining = read_retraining(connection, self._retrain_interval)
        except StorageError:
            yield GaugeMetricFamily("mmfa_database_up", "Whether the database answers", 0)
            return
        status = job and job["status"]
        yield GaugeMetricFamily("mmfa_database_up", "Whether the database answers", 1)
        yield GaugeMetricFamily("mmfa_data_revision", "Changes to the data so far", revision)
        yield GaugeMetricFamily("mmfa_model_version", "The active version, or 0", version or 0)
        yield GaugeMetricFamily("mmfa_job_running", "Whether a job is open", status in ("queued", "running"))
        yield GaugeMetricFamily("mmfa_job_failed", "Whether the latest job failed", status == "failed")
        for age in ages:
            yield GaugeMetricFamily("mmfa_model_age_seconds", "Since the active version was trained", age)
        yield from _retraining_gauges(retraining)


def _retraining_gauges(retraining: Retraining) -> Iterator[GaugeMetricFamily]:
    comparison, held_back = retraining.comparison, retraining.not_activated
    verdicts = GaugeMetricFamily("mmfa_model_verdict", "Of the newest version's comparison", labels=["verdict"])
    for verdict in get_args(Verdict):
        verdicts.add_metric([verdict], comparison is not None and comparison.verdict == verdict)
    reasons = GaugeMetricFamily("mmfa_model_not_activated", "Why the newest version is not active", labels=["reason"])
    for reason in get_args(Reason):
        reasons.add_metric([reason], held_back is not None and held_back.reason == reason)
    yield from (verdicts, reasons)
    yield GaugeMetricFamily("mmfa_model_rolled_back", "Whether a rollback lasts", bool(retraining.rolled_back_from))
    if retraining.due_at is not None:
        yield GaugeMetricFamily("mmfa_retrain_due_timestamp_seconds", "When the next retrain is due", retraining.due_at)


class Observer:
    """Counts and logs each request by its route's pattern, so that neither an id nor a token is recorded."""

    def __init__(self, app: ASGIApp, metrics: Metrics, access_log: bool) -> None:
        self._app, self._metrics, self._access_log = app, metrics, access_log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 500

        def note_status(message: Message) -> Message:
            nonlocal status
            if message["type"] == "http.response.start":
                status, message["headers"] = message["status"], list((_HEADERS | dict(message["headers"])).items())
            return message

        try:
            return await self._app(scope, receive, lambda message: send(note_status(message)))
        finally:
            seconds, route = time.perf_counter() - started, getattr(scope.get("route"), "path", "other")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            self._metrics.requests(method, route, status).inc()
            self._metrics.seconds(route).observe(seconds)
            if self._access_log:
                fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 2)}
                logging.getLogger("mmfa").info("request", extra={"fields": fields})

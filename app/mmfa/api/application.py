"""Putting the application together."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from threadpoolctl import threadpool_limits
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from mmfa.api.gate import Gate, is_open
from mmfa.api.methods import HeadAsGet
from mmfa.api.metrics import Observer
from mmfa.api.problems import MEDIA_TYPE, Problem, handle_errors
from mmfa.api.public.cors import CrossOrigin
from mmfa.api.routes import admin, events, health, imports, items, lists, merging, ratings, reports, shelves, users
from mmfa.api.service import Service
from mmfa.api.settings import ServerSettings
from mmfa.api.shortcuts import Shortcuts
from mmfa.api.write_queue import QueuedWrites
from mmfa.errors import AppError
from mmfa.retention import expire
from mmfa.serving.lists import warm_up
from mmfa.shelves.counting import use_attribution_days
from mmfa.store.log.erasure import LogCleaner, rewrite_if_erased
from mmfa.web.pages import add_pages

# How often each chore runs.
_WATCH_SECONDS = 1
_RECORD_SECONDS = 1
_COUNT_SECONDS = 5
_TRUNCATE_LOG_SECONDS = 5
_REWRITE_SECONDS = 60
_EXPIRE_SECONDS = 3600

log = logging.getLogger("mmfa")


def create_app(settings: ServerSettings) -> FastAPI:
    app = FastAPI(docs_url=None, redoc_url=None, redirect_slashes=False, lifespan=_lifespan)
    app.state.service = service = Service.open(settings)
    for routes in (lists, shelves, reports, items, events, ratings, users, merging, admin, imports, health):
        app.include_router(routes.router)
    app.openapi = cache(partial(_describe, app))  # type: ignore[method-assign]
    add_pages(app)
    handle_errors(app)
    # From the innermost layer outwards.
    app.add_middleware(Shortcuts, [lists.shortcut, shelves.shortcut, events.shortcut, ratings.shortcut])
    app.add_middleware(HeadAsGet)
    app.add_middleware(QueuedWrites, service.writes, grouped=(events.shortcut.path, ratings.shortcut.path))
    app.add_middleware(Gate, settings)
    if settings.cors_origins or (settings.public_token and settings.api_token):
        app.add_middleware(CrossOrigin, settings.cors_origins)
    if settings.trusted_proxies:
        app.add_middleware(ProxyHeadersMiddleware, list(settings.trusted_proxies))
    app.add_middleware(Observer, service.metrics, settings.access_log)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    threadpool_limits(1, "blas")  # requests are small and many
    await _attempt(partial(warm_up, service.live))
    await _attempt(partial(use_attribution_days, service.database, service.settings.attribution_days))
    chores = [
        _repeat(service.recorder.flush, _RECORD_SECONDS),
        _repeat(service.recorder.bring_up_to_date, _COUNT_SECONDS),
        _repeat(service.shelves.pinned.look_ahead, _WATCH_SECONDS),
        _repeat(service.live.look_ahead, _WATCH_SECONDS),
        _repeat(LogCleaner(service.database).truncate_if_erased, _TRUNCATE_LOG_SECONDS),
        _repeat(partial(rewrite_if_erased, service.database), _REWRITE_SECONDS),
        _repeat(partial(expire, service.database, service.settings.retain_days), _EXPIRE_SECONDS, at_once=True),
    ]
    if interval := service.settings.retrain_interval:
        chores.append(_repeat(partial(service.retrainer.start_if_due, interval), min(interval, _WATCH_SECONDS)))
    running = [asyncio.create_task(chore) for chore in chores]
    log.info("ready")
    try:
        yield
    finally:
        for task in running:
            task.cancel()
        await _attempt(service.recorder.close)
        await asyncio.to_thread(service.retrainer.stop)
        service.database.close()
        log.info("stopped")


async def _repeat(chore: Callable[[], object], seconds: float, at_once: bool = False) -> None:
    if at_once:
        await _attempt(chore)
    while True:
        await asyncio.sleep(seconds)
        await _attempt(chore)


async def _attempt(chore: Callable[[], object]) -> None:
    try:
        await asyncio.to_thread(chore)
    except Exception as error:
        log.warning("chore failed", exc_info=not isinstance(error, AppError), extra={"fields": {"cause": str(error)}})


def _describe(app: FastAPI) -> dict[str, Any]:
    """FastAPI's description, with what the gate and the error handlers add."""
    summary = "Top-N lists, predictions and explanations from Multimodal Factor Analysis"
    description = get_openapi(title="mmfa", version=version("mmfa"), summary=summary, routes=app.routes)
    schemas = description["components"]["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    schemas["Problem"] = Problem.model_json_schema()
    description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    plain = {"text/plain": {"schema": {"type": "string"}}}  # from the HTTP server, before the application
    for path, operations in description["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {
                "description": "`detail` names the field and the cause",
                "content": content,
            }
            operation["responses"]["400"] = {
                "description": "Malformed, or a URL over 64 KiB",
                "content": content | plain,
            }
            operation["responses"]["503"] = {
                "description": "No model yet, no database, or too many writes",
                "content": content,
            }
            if not is_open(path):
                operation["security"] = [{"token": []}] + ([] if path.startswith("/admin") else [{}])
    return description

"""Probes, metrics and the state of the service."""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa
from fastapi import Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from mmfa.api import answers
from mmfa.api.routing import Router
from mmfa.api.service import ServiceOf
from mmfa.domain.scale import rating_scale
from mmfa.store.catalogue.items import count_items
from mmfa.store.log.event_types import list_event_types
from mmfa.store.log.feedback import first_active_user
from mmfa.training.schedule import read_retraining

router = Router(tags=["Service"])

_GENRES_SHOWN = 50


@router.get("/health/live", response_model=answers.Health, response_model_exclude_none=True)
async def live() -> Any:
    """The process answers."""
    return {}


@router.get("/health/ready", response_model=answers.Health)
def ready(service: ServiceOf) -> Any:
    """The database answers, and the active model is loaded."""
    return {"model": service.live.current().version}


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: ServiceOf) -> Response:
    """Prometheus metrics, summed over this server's workers."""
    return Response(service.metrics.text(), media_type=CONTENT_TYPE_LATEST)


@router.get("/status", response_model=answers.Status)
def status(service: ServiceOf) -> Any:
    """What a client needs to know to begin, with or without a model."""
    snapshot = service.live.if_any()
    with service.database.read() as connection:
        types = list_event_types(connection)
        return {
            "model": snapshot and snapshot.version,
            "items": count_items(connection),
            "example_user": first_active_user(connection),
            "scale": rating_scale(connection, service.settings.rating_scale),
            "predicts_ratings": snapshot.model.summary.has_ratings if snapshot else not types,
            "genres": snapshot.catalogue.commonest_genres(_GENRES_SHOWN) if snapshot else [],
            "event_types": [each.for_json() for each in types],
            "retraining": read_retraining(connection, service.settings.retrain_interval),
            "signals": {signal.name: signal.description for signal in snapshot.model.signals} if snapshot else {},
            "database": None if snapshot else _without_secrets(service.database.engine.url),
        }


def _without_secrets(url: sa.URL) -> str:
    """A password can stand among the options, too."""
    secrets = [name for name in url.query if "password" in name]
    return url.difference_update_query(secrets).render_as_string(hide_password=True)

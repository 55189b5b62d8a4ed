"""Training and model versions."""

from __future__ import annotations

from typing import Any

from mmfa.api import answers
from mmfa.api.routing import Router
from mmfa.api.service import PathNumber, ServiceOf
from mmfa.store.database import read_state
from mmfa.store.models import jobs, versions
from mmfa.training.options import TrainingOptions
from mmfa.training.schedule import read_retraining

router = Router(prefix="/admin", tags=["Admin"])


@router.post("/retrain", status_code=202, response_model=answers.Job)
def retrain(service: ServiceOf, body: TrainingOptions | None = None) -> Any:
    """Train a new version in another process; while a job runs, that job. With no body, as the active version was.

    A body that does not name `time` or `encoder` keeps the active version's, and one that names only `activate` keeps
    them all.
    """
    return service.retrainer.start(body)


@router.get("/jobs/{id}", response_model=answers.Job)
def read_job(id: PathNumber, service: ServiceOf) -> Any:
    """A job's status and progress."""
    return service.retrainer.job(id)


@router.get("/models", response_model=answers.Versions)
def list_models(service: ServiceOf) -> Any:
    """The stored versions, the newest first."""
    with service.database.read() as connection:
        return {
            "active": read_state(connection)[1],
            "models": versions.list_versions(connection),
            "job": jobs.latest_job(connection),
            "retraining": read_retraining(connection, service.settings.retrain_interval),
        }


@router.post("/models/{version}/activate", response_model=answers.Version)
def activate_model(version: PathNumber, service: ServiceOf) -> Any:
    """Roll back or forward. Whatever was written since that version was trained still counts."""
    return versions.switch_to(service.database, version)

"""Training jobs: one at a time, across processes and hosts."""

from __future__ import annotations

import os
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from mmfa.errors import ConflictError, NotFoundError
from mmfa.store.database import Database, clock
from mmfa.store.tables import jobs

_SHOWN = jobs.c["id", "status", "stage", "progress", "error", "created_at", "finished_at"]
_IS_OPEN = jobs.c.slot.is_not(None)
_JOBS_KEPT = 1000


def queue_job(database: Database, options: dict[str, Any], timeout: float) -> tuple[dict[str, Any], bool]:
    """The open job, and whether this call made it."""
    if job := open_job(database, timeout):  # seen without a lock, which a running job often holds
        return job, False
    with database.write_in_turn() as connection:
        if job := _find(connection, _IS_OPEN):
            return job, False
        now = clock(connection)
        row = {"status": "queued", "slot": 1, "options": options, "stage": "Waiting", "progress": 0.0}
        insert = jobs.insert().values(**row, **_owner(), created_at=now, heartbeat_at=now).returning(jobs.c.id)
        job_id = connection.execute(insert).scalar_one()
        connection.execute(jobs.delete().where(jobs.c.id <= job_id - _JOBS_KEPT))
        return _get(connection, job_id), True


def open_job(database: Database, timeout: float) -> dict[str, Any] | None:
    _fail_abandoned(database, timeout)
    with database.read() as connection:
        return _find(connection, _IS_OPEN)


def get_job(database: Database, job_id: int, timeout: float) -> dict[str, Any]:
    _fail_abandoned(database, timeout)
    with database.read() as connection:
        return _get(connection, job_id)


def latest_job(connection: sa.Connection) -> dict[str, Any] | None:
    return _find(connection, jobs.c.id == sa.select(sa.func.max(jobs.c.id)).scalar_subquery())


def start_job(database: Database, job_id: int) -> dict[str, Any]:
    """Make it this process's, and return its options."""
    with database.write() as connection:
        _update_open(connection, job_id, status="running", **_owner())
        return dict(connection.execute(sa.select(jobs.c.options).filter_by(id=job_id)).scalar_one())


def heartbeat_interval(timeout: float) -> float:
    return min(0.5, timeout / 4)


def beat(database: Database, job_id: int, stage: str, progress: float) -> None:
    with database.write() as connection:
        _update_open(connection, job_id, stage=stage, progress=progress)


def beat_while_queued(database: Database, job_id: int) -> None:
    """For whoever started the job's process, and sees it alive."""
    with database.write() as connection:
        connection.execute(jobs.update().filter_by(id=job_id, status="queued").values(heartbeat_at=clock(connection)))


def succeed(connection: sa.Connection, job_id: int, version: int) -> None:
    """Raises if the job has been given up meanwhile, which rolls back the activation that it is part of."""
    ending = {"slot": None, "finished_at": clock(connection)}
    _update_open(connection, job_id, status="succeeded", stage="Done", progress=1.0, version=version, **ending)


def fail(database: Database, job_id: int, error: str, *conditions: sa.ColumnElement[bool]) -> None:
    """Does nothing to a job that has ended."""
    with database.write() as connection:
        ending = {"status": "failed", "error": error.replace("\0", ""), "slot": None, "finished_at": clock(connection)}
        connection.execute(jobs.update().where(jobs.c.id == job_id, _IS_OPEN, *conditions).values(**ending))


def _update_open(connection: sa.Connection, job_id: int, **values: Any) -> None:
    update = jobs.update().where(jobs.c.id == job_id, _IS_OPEN).values(**values, heartbeat_at=clock(connection))
    if not connection.execute(update).rowcount:
        raise ConflictError(f"Job {job_id} was given up while it ran, so its model is not used")


def _fail_abandoned(database: Database, timeout: float) -> None:
    with database.read() as connection:
        job, now = connection.execute(sa.select(jobs).where(_IS_OPEN)).first(), clock(connection)
    if job is None:
        return
    if job.host == _host() and not _is_alive(job.process):
        fail(database, job.id, "Its process ended before the job did", jobs.c.process == job.process)
    elif job.heartbeat_at < now - timeout:
        with database.write():  # a long import keeps heartbeats out, so wait for it, and then for one more
            pass
        time.sleep(2 * heartbeat_interval(timeout))
        fail(database, job.id, f"It gave no heartbeat for {timeout:g} seconds", jobs.c.heartbeat_at < now - timeout)


def _owner() -> dict[str, Any]:
    return {"host": _host(), "process": os.getpid()}


def _host() -> str:
    """A name for the space in which this process's id has a meaning. Containers can share a host name."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').stat().st_ino}"
    return socket.gethostname()


def _is_alive(process: int) -> bool:
    try:
        if os.name == "posix":
            os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def _find(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> dict[str, Any] | None:
    row = connection.execute(sa.select(*_SHOWN, jobs.c.version.label("model")).where(condition)).mappings().first()
    return None if row is None else dict(row)


def _get(connection: sa.Connection, job_id: int) -> dict[str, Any]:
    if job := _find(connection, jobs.c.id == job_id):
        return job
    raise NotFoundError(f"id: there is no job {job_id}")

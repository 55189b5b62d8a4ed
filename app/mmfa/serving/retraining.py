"""Retraining from a server: each job runs in a process of its own, while the old model serves."""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from mmfa.errors import StorageError
from mmfa.store.database import Database
from mmfa.store.models import jobs
from mmfa.store.models.versions import list_versions
from mmfa.training.options import JobOptions, TrainingOptions, TrainingSettings
from mmfa.training.schedule import is_due
from mmfa_core.kernels.compiled import thread_count

_OPTIONS = TrainingOptions.model_fields.keys()
_SECRETS = ("MMFA_API_TOKEN", "MMFA_ADMIN_TOKEN")

log = logging.getLogger("mmfa")


class Retrainer:
    def __init__(self, database: Database, settings: TrainingSettings) -> None:
        self._database, self._settings = database, settings
        self._running: dict[subprocess.Popen[bytes], threading.Thread] = {}

    def start(self, options: TrainingOptions | None = None) -> dict[str, Any]:
        """A new job, or the one that is open. Without options for the fit, those of the active model.

        `time` and `encoder` concern the site's data more than one fit, so they are kept unless the options name them.
        """
        active, named = self._active_options(), options.model_dump(exclude_unset=True) if options else {}
        repeats_active = options is None or named.keys() == {"activate"}
        kept = active.model_dump(include=None if repeats_active else {"time", "encoder"})
        return self._start(JobOptions(**kept | named))

    def _start(self, options: JobOptions) -> dict[str, Any]:
        job, is_new = jobs.queue_job(self._database, options.model_dump(), self._settings.job_timeout)
        if is_new:
            self._launch(job["id"])
        return job

    def job(self, job_id: int) -> dict[str, Any]:
        return jobs.get_job(self._database, job_id, self._settings.job_timeout)

    def start_if_due(self, interval: float) -> None:
        with self._database.read() as connection:
            if not is_due(connection, interval):
                return
        self._start(JobOptions(**self._active_options().model_dump(), scheduled=True))

    def stop(self) -> None:
        for process, watcher in list(self._running.items()):
            process.terminate()
            watcher.join(10)
            process.kill()

    def _active_options(self) -> TrainingOptions:
        with self._database.read() as connection:
            for version in list_versions(connection):
                if version["active"]:
                    kept = {name: value for name, value in version["settings"].items() if name in _OPTIONS}
                    return TrainingOptions(**kept, tune=version["tuning"] is not None)
        return TrainingOptions()

    def _launch(self, job_id: int) -> None:
        # The URL may hold a password, so it stays off the command line. One core is left for serving.
        environment = {name: value for name, value in os.environ.items() if name.upper() not in _SECRETS}
        environment |= {"MMFA_DATABASE_URL": self._database.url, "NUMBA_NUM_THREADS": str(max(thread_count() - 1, 1))}
        command = [sys.executable, "-P", "-m", "mmfa.training.job", str(job_id)]
        try:
            process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)
        except OSError as error:
            jobs.fail(self._database, job_id, f"Its process could not be started: {error}")
            return
        self._running[process] = threading.Thread(target=self._watch, args=(process, job_id), daemon=True)
        self._running[process].start()
        log.info("job started", extra={"fields": {"job": job_id}})

    def _watch(self, process: subprocess.Popen[bytes], job_id: int) -> None:
        while (code := _exit_code(process, self._settings.job_timeout / 4)) is None:
            with suppress(StorageError):  # on a busy machine, it may take long to get as far as its own heartbeat
                jobs.beat_while_queued(self._database, job_id)
        with suppress(StorageError):
            jobs.fail(self._database, job_id, f"Its process ended with code {code} before the job did")
        log.info("job ended", extra={"fields": {"job": job_id, "exit_code": code}})
        del self._running[process]


def _exit_code(process: subprocess.Popen[bytes], timeout: float) -> int | None:
    with suppress(subprocess.TimeoutExpired):
        return process.wait(timeout)
    return None

from dataclasses import replace

import numpy as np
import pytest

from mmfa.errors import ConflictError, InvalidInputError
from mmfa.store import tables
from mmfa.store.database import read_state
from mmfa.store.models import jobs
from mmfa.training import trainer
from mmfa_core import FitError
from mmfa_core.recommender.factors import rated
from tests.support import eventually, fill, retrain


def active(database):
    with database.read() as connection:
        return read_state(connection)[1]


def test_one_job_at_a_time_until_its_heartbeat_stops(database):
    fill(database)
    job, _ = jobs.queue_job(database, {}, 60)
    with database.write() as connection:
        connection.execute(tables.jobs.update().values(host="elsewhere", process=2**30))
    with pytest.raises(ConflictError, match="training already"):
        retrain(database)
    with database.write() as connection:
        connection.execute(tables.jobs.update().values(heartbeat_at=tables.jobs.c.heartbeat_at - 61))
    assert retrain(database)["version"] == 2
    assert "no heartbeat" in jobs.get_job(database, job["id"], 60)["error"]


def test_a_running_job_reports_progress_and_once_given_up_cannot_activate(database, monkeypatch):
    fill(database)
    describe = trainer._describe

    def give_up(*arguments):
        eventually(lambda: jobs.get_job(database, 2, 60).items() >= {"status": "running", "stage": "Storing"}.items())
        jobs.fail(database, 2, "Given up")
        return describe(*arguments)

    monkeypatch.setattr(trainer, "_describe", give_up)
    with pytest.raises(ConflictError, match="given up"):
        retrain(database)
    assert active(database) == 1


def test_a_fit_that_is_not_finite_never_goes_live(database, monkeypatch):
    fill(database)
    population = rated._population_moments
    monkeypatch.setattr(
        rated, "_population_moments", lambda *parts: replace(population(*parts), centre=np.full(7, np.nan))
    )
    with pytest.raises(FitError):
        retrain(database)
    assert active(database) == 1
    assert "not finite" in jobs.get_job(database, 2, 60)["error"]


def test_training_on_nothing_says_what_to_do(database):
    with pytest.raises(InvalidInputError, match="mmfa import"):
        retrain(database)
    assert jobs.open_job(database, 60) is None

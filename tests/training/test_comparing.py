"""Versions compared on the same questions, and what a schedule does with the verdict. The shop is synthetic."""

import shutil

import numpy as np
import polars as pl
import pytest
from fastapi.testclient import TestClient
from hypothesis import given
from hypothesis import strategies as st

from mmfa.api.application import create_app
from mmfa.api.settings import ServerSettings
from mmfa.datasets.transfer.importing import import_frames
from mmfa.serving.retraining import Retrainer
from mmfa.store import tables
from mmfa.store.database import Database, read_state
from mmfa.store.models import versions
from mmfa.training import comparing, trainer
from mmfa.training.options import JobOptions, TrainingSettings
from mmfa.training.verdicts import why_not_activated
from mmfa_core.evaluation import Questions, paired_difference
from mmfa_core.recommender import Events
from tests.support import ADMIN, fill, retrain, run_mmfa

CUSTOMERS, DEPARTMENTS, SHELF, DAY = 500, 10, 30, 86_400
START = 1_700_000_000
COMPARED = {"compare_models": True}


def purchases(rows):
    frame = pl.DataFrame(rows, ["user", "item", "timestamp"], orient="row")
    return frame.with_columns(event=pl.lit("purchase"))


def season(first_day, days, line, skew, orders=3):
    """Orders from one line of products, each customer's from their own department. Best-sellers lead by `skew`."""
    rng, rows = np.random.default_rng(first_day), []
    popularity = np.arange(1, SHELF + 1) ** -skew
    for customer in range(CUSTOMERS):
        for time in rng.integers(first_day * DAY, (first_day + days) * DAY, orders).tolist():
            places = rng.choice(SHELF, 3, replace=False, p=popularity / popularity.sum())
            rows += [(f"c{customer}", f"{line}-{customer % DEPARTMENTS}-{place}", START + time) for place in places]
    return purchases(rows)


def fake_accounts(day):
    """150 new accounts, which buy the same 40 slow sellers, one after the other."""
    pushed = [f"spring-{department}-{place}" for department in range(DEPARTMENTS) for place in range(SHELF - 4, SHELF)]
    times = START + day * DAY + 60 * np.arange(len(pushed))
    return purchases([(f"fake{n}", *line) for n in range(150) for line in zip(pushed, times + 30 * n, strict=True)])


def scheduled(database, **options):
    return trainer.train(database, JobOptions(**{"factors": 12} | options, scheduled=True), TrainingSettings())


def active(database):
    with database.read() as connection:
        return read_state(connection)[1]


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    path = tmp_path_factory.mktemp("spring") / "shop.db"
    with Database(f"sqlite:///{path}") as database:
        import_frames(database, season(0, 90, "spring", skew=1.5))
        assert retrain(database, COMPARED, factors=12)["comparison"] is None
    return path


@pytest.fixture
def shop(spring, tmp_path):
    with Database(f"sqlite:///{shutil.copy(spring, tmp_path)}") as database:
        yield database


def test_a_version_that_knows_the_new_season_is_better(shop, monkeypatch):
    fitted, asked, fit, score = [], [], comparing.fit_model, Questions.scores

    def noting_fit(population, *rest):
        fitted.append(population.total(lambda shard: {"n": sum(len(part.items) for part in shard.events)})["n"])
        return fit(population, *rest)

    monkeypatch.setattr(comparing, "fit_model", noting_fit)
    monkeypatch.setattr(
        Questions, "scores", lambda questions, *rest: asked.append(questions) or score(questions, *rest)
    )
    import_frames(shop, season(90, 90, "autumn", skew=0.7))
    version = scheduled(shop)

    comparison = version["comparison"]
    assert (comparison["verdict"], comparison["against"], active(shop)) == ("better", 1, 2)
    assert 0 < comparison["difference"]["low"] < comparison["ndcg"] - comparison["active_ndcg"]
    assert asked[0] is asked[1]
    assert asked[0].wanted.times.min() >= START + 90 * DAY
    (stand_in,) = fitted
    assert stand_in <= version["sizes"]["events"] - len(asked[0].wanted.items)


def test_a_flood_of_accounts_cannot_vote_for_itself_and_the_service_says_why_it_is_held_back(shop):
    import_frames(shop, fake_accounts(90))
    version = scheduled(shop)
    assert (version["comparison"]["verdict"], version["active"], active(shop)) == ("worse", False, 1)
    assert version["comparison"]["questions"] <= CUSTOMERS // 2
    with shop.read() as connection:
        assert why_not_activated(connection, JobOptions(), version) is None  # had it been trained by hand

    settings = ServerSettings(database_url=shop.url, admin_token="admin", retrain_interval=3600)
    with TestClient(create_app(settings), "http://127.0.0.1", headers=ADMIN) as client:
        retraining, models = client.get("/status").json()["retraining"], client.get("/admin/models").json()
        assert retraining == models["retraining"]
        assert retraining["comparison"] == models["models"][0]["comparison"] == version["comparison"]
        assert (retraining["newest"], retraining["not_activated"]["reason"]) == (2, "worse")
        assert (retraining["due_at"], retraining["has_new_data"]) == (models["job"]["created_at"] + 3600, False)
        metrics = client.get("/metrics").text
        assert 'mmfa_model_not_activated{reason="worse"} 1.0' in metrics
        assert 'mmfa_model_verdict{verdict="better"} 0.0' in metrics
        assert "mmfa_retrain_due_timestamp_seconds" in metrics

        assert client.post("/admin/models/2/activate").json()["not_activated"] is None
        assert client.get("/status").json()["retraining"]["not_activated"] is None


def test_a_scheduled_version_with_no_blend_is_held_back(shop):
    with shop.change() as change:
        change.connection.execute(tables.events.delete().where(tables.events.c.user_key > 10))
        change.connection.execute(tables.users.update().values(revision=change.revision))
    version = scheduled(shop, seed=1)
    assert (version["not_activated"]["reason"], active(shop)) == ("no_blend", 1)
    assert version["comparison"]["verdict"] == "not_compared"


def test_a_schedule_does_not_end_a_rollback(database):
    fill(database)
    retrain(database)
    versions.switch_to(database, 1)
    for _ in range(2):
        held = scheduled(database, factors=6)
        assert (held["not_activated"]["reason"], active(database)) == ("rollback", 1)
    assert "only 0 ratings or events are new" in held["comparison"]["summary"]
    versions.switch_to(database, held["version"])
    assert scheduled(database, factors=6)["version"] == active(database) == 5


def test_ratings_with_no_times_are_compared_and_an_unreadable_version_fails_no_training(database):
    fill(database)
    assert retrain(database, COMPARED, method="paper")["comparison"]["questions"] >= 30
    with database.write() as connection:
        connection.execute(tables.model_arrays.delete().filter_by(version=2))
    assert "cannot be read" in retrain(database, COMPARED)["comparison"]["summary"]
    assert active(database) == 3


def test_a_version_can_be_stored_only(shop, monkeypatch):
    monkeypatch.setattr(Retrainer, "_launch", lambda _, job: trainer.run_job(shop, job, TrainingSettings(), print))
    said = run_mmfa("train", "--db", shop.url, "--factors", 12, "--no-activate").stdout
    assert "Model 2 is stored" in said
    assert "mmfa models --activate 2" in said
    with TestClient(
        create_app(ServerSettings(database_url=shop.url, admin_token="admin")), "http://127.0.0.1"
    ) as client:
        client.post("/admin/retrain", json={"activate": False}, headers=ADMIN).raise_for_status()
        models = client.get("/admin/models", headers=ADMIN).json()
    newest = models["models"][0]
    assert (models["active"], newest["version"], newest["not_activated"]["reason"]) == (1, 3, "asked")
    assert newest["settings"]["factors"] == 12


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 7), st.sampled_from([np.nan, 1, 2, 3])), min_size=1))
def test_a_question_never_knows_its_answer_or_its_future(log):
    users, items, times = map(np.array, zip(*log, strict=True))
    events = Events.of_entries(users, items, 5, times=times)
    questions = Questions.latest(np.arange(5), events, events.items > 0, np.random.default_rng(0))
    for place, user in enumerate(questions.users):
        known, wanted = questions.known.span(place, place + 1), questions.wanted.span(place, place + 1)
        assert set(known.items) | set(wanted.items) <= set(items[users == user])
        assert set(wanted.items).isdisjoint([0, *known.items])
        assert not (known.times > wanted.times[:, None]).any() or not (known.times < wanted.times[:, None]).any()


def test_the_interval_covers_the_true_difference():
    rng = np.random.default_rng(0)
    found = [paired_difference(*(rng.random((2, 200)) < [[0.2], [0.15]]).astype(float)) for _ in range(1000)]
    assert 0.93 <= np.mean([low <= 0.05 <= high for _, low, high in found]) <= 0.97

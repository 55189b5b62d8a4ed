"""Helpers for all tests."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter

import httpx
import numpy as np
import polars as pl
import psutil
import pytest
import sqlalchemy as sa

from mmfa.datasets.reading.dataset import Dataset
from mmfa.datasets.transfer.importing import import_dataset, import_frames
from mmfa.files.options import ReadOptions
from mmfa.store import tables
from mmfa.store.catalogue.bulk_items import all_items
from mmfa.store.log.bulk_events import all_events
from mmfa.store.log.bulk_ratings import all_ratings
from mmfa.store.log.event_types import list_event_types
from mmfa.training import trainer
from mmfa.training.options import TrainingOptions, TrainingSettings

MMFA = [sys.executable, "-m", "mmfa"]
ADMIN = {"Authorization": "Bearer admin"}


def unavailable(reason):
    """Skip a test whose server or browser is missing, but never in CI."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI may not skip this test")
    pytest.skip(reason)


@contextlib.contextmanager
def postgres_schema():
    """An empty schema of its own on the server at MMFA_TEST_POSTGRES_URL."""
    if not os.environ.get("MMFA_TEST_POSTGRES_URL"):
        unavailable("MMFA_TEST_POSTGRES_URL is not set")
    url = sa.make_url(os.environ["MMFA_TEST_POSTGRES_URL"]).set(drivername="postgresql+psycopg")
    name = f"mmfa_{uuid.uuid4().hex}"
    server = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with server.connect() as connection:
        connection.exec_driver_sql(f"CREATE SCHEMA {name}")
    options = f"-csearch_path={name} -csynchronous_commit=off"  # no test cuts the server's power
    private = url.update_query_dict({"options": options, "application_name": name})
    yield private.render_as_string(hide_password=False)
    with server.connect() as connection:
        connection.exec_driver_sql(f"DROP SCHEMA {name} CASCADE")


def run_mmfa(*arguments, env=None, cwd=None, check=True):
    """Run the real command in a process of its own."""
    command = [*MMFA, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | (env or {}), cwd=cwd, capture_output=True, text=True, timeout=300)
    assert not check or done.returncode == 0, done.stderr
    return done


def two_tastes(users=120, items=60, seed=0):
    """Synthetic (ratings, items). Even users watch and like even items, old dramas; odd users new comedies."""
    rng = np.random.default_rng(seed)
    user, item = (grid.ravel() for grid in np.indices((users, items)))
    own = user % 2 == item % 2
    stars = np.where(own, 4.2, 2.0) + rng.normal(0, 0.4, items)[item] + rng.normal(0, 0.5, len(user))
    ratings = pl.DataFrame(
        {"user": [f"u{n}" for n in user], "item": [f"m{n}" for n in item], "rating": np.clip(stars.round(), 1, 5)}
    ).filter(rng.random(len(user)) < np.where(own, 0.5, 0.12))
    catalogue = pl.DataFrame(
        {
            "item": [f"m{n}" for n in range(items)],
            "title": [f"Film {n}" for n in range(items)],
            "release_date": [str(1960 + 40 * (n % 2) + n % 15) for n in range(items)],
            "genres": [[("Drama", "Comedy")[n % 2]] + ["Sci-Fi"] * (n % 5 == 0) for n in range(items)],
        }
    )
    return ratings, catalogue


def trips(rows, seed=0):
    """A synthetic mixed table, in which the fare follows the distance and airport trips are long."""
    rng = np.random.default_rng(seed)
    airport = rng.random(rows) < 0.3
    distance = np.exp(0.5 * rng.normal(size=rows) + 1.6 * airport)
    return pl.DataFrame(
        {
            "trip_id": [f"t{n}" for n in range(rows)],
            "distance": distance,
            "fare": (2 + 3 * distance) * np.exp(0.1 * rng.normal(size=rows)),
            "warmth": rng.normal(15, 5, rows),
            "stops": rng.poisson(1 + 2 * airport),
            "airport": airport,
            "zone": np.char.add("z", (rng.integers(0, 4, rows) + 4 * airport).astype(str)),
        }
    )


def fill(database, *, train=True, **options):
    """Import `two_tastes` with one unrated item, and train a small model on it."""
    ratings, items = two_tastes()
    unrated = pl.DataFrame({"item": ["unrated"], "title": ["Unrated"], "release_date": ["1962"], "genres": [["Drama"]]})
    import_frames(database, ratings, pl.concat([items, unrated]))
    return retrain(database, **options) if train else None


def retrain(database, settings=None, **options):
    settings = {"compare_models": False} | (settings or {})  # which would take up to two more fits
    return trainer.train(database, TrainingOptions(**{"factors": 6} | options), TrainingSettings(**settings))


def eventually(check, seconds=120):
    """The first true value that `check` gives."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def count(database, table):
    with database.read() as connection:
        return connection.execute(sa.select(sa.func.count()).select_from(table)).scalar_one()


class Server:
    """`mmfa serve`, or another command that serves, in a real process on a free port of loopback."""

    def __init__(self, database_url, *arguments, command="serve", **settings):
        environment = {
            f"MMFA_{name}".upper(): str(value) for name, value in ({"admin_token": "admin"} | settings).items()
        }
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self.process = subprocess.Popen(
            [*MMFA, command, "--db", database_url, "--port", "0", *arguments],
            env=os.environ | environment,
            stdout=self._log,
            stderr=self._log,
        )

    def __enter__(self):
        try:
            eventually(lambda: '"event": "ready"' in self.log or self.process.poll() is not None, 300)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.kill()
            raise
        self.url = re.search(r"Serving on (\S+)", self.log)[1]
        self.client = httpx.Client(base_url=self.url, headers=ADMIN, timeout=120, trust_env=False)
        return self

    def __exit__(self, *exception):
        self.client.close()
        self.kill()

    @property
    def log(self):
        return os.pread(self._log.fileno(), 10**7, 0).decode()

    def kill(self):
        kill_tree(self.process)

    def finished_job(self, job_id):
        def ended():
            job = self.client.get(f"/admin/jobs/{job_id}").json()
            return job if job["status"] in ("succeeded", "failed") else None

        return eventually(ended, 300)


def kill_tree(process):
    """kill -9 for a process that a test started, and for its children."""
    if process.poll() is None:
        for each in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
    process.wait()


def listed(client, path, **query):
    response = client.get(path, params=query)
    assert response.status_code == 200, response.text
    body = response.json()
    return body["items"] if "items" in body else body["users"]


def ids(client, path, **query):
    return [entry["id"] for entry in listed(client, path, **query)]


def contents(database):
    """All that is stored: ratings by (user, item), and items by id."""
    with database.read() as connection:
        ratings = {row[:2]: row[2:] for frame in all_ratings(connection) for row in frame.iter_rows()}
        return ratings, {item.pop("item"): item for batch in all_items(connection) for item in batch}


def import_files(database, path=None, *, ratings=None, items=None, how=(), **options):
    """`how` holds the keywords of `import_dataset`, and `options` those of the reader."""
    return import_dataset(database, Dataset.locate(path, ratings, items, ReadOptions(**options)), **dict(how))


def everything(database):
    """`contents`, with the events, their counts and the users."""
    ratings, items = contents(database)
    with database.read() as connection:
        events = Counter(pl.concat(all_events(connection)).rows())
        users = dict(connection.execute(sa.select(tables.users.c.id, tables.users.c.attributes)).all())
        return {
            "ratings": ratings,
            "items": items,
            "events": events,
            "users": users,
            "types": list_event_types(connection),
        }

"""A synthetic shop, for the benchmarks that write to a database and so need one of their own."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa

from benchmarks.measuring import MMFA, run_measured
from mmfa.datasets.transfer.importing import import_frames
from mmfa.scratch import scratch_folder
from mmfa.store.database import Database

POSTGRES_HELP = "run on this PostgreSQL, in a schema that is made and dropped; by default, on a temporary SQLite file"
_AISLES = 20


def item(name: object, number: int) -> dict[str, Any]:
    """As POST /items takes it."""
    title = f"Aisle{number % _AISLES} brand{number % 53} model{number % 997}"
    return {"id": str(name), "title": title, "genres": [f"Aisle {number % _AISLES}"]}


@contextmanager
def trained_shop(postgres_url: str | None, users: int, items: int) -> Iterator[str]:
    """The URL of a temporary database with a model. Ids are numbers from 0, and each user keeps to one aisle."""
    rng = np.random.default_rng(0)
    user = np.arange(users).repeat(30)
    bought = (rng.random(len(user)) ** 2 * (items // _AISLES)).astype(int) * _AISLES + user % _AISLES
    seconds = rng.integers(1_600_000_000, 1_700_000_000, len(user))
    events = pl.DataFrame({"user": user, "item": bought, "event": "purchase", "timestamp": seconds})
    catalogue = pl.DataFrame([item(number, number) for number in range(items)]).rename({"id": "item"})
    with _schema(postgres_url) if postgres_url else _file() as url:
        with Database(url) as database:
            import_frames(database, events.cast({"user": str, "item": str}), catalogue)
        run_measured(*MMFA, "train", "--db", url)
        yield url


@contextmanager
def _file() -> Iterator[str]:
    with scratch_folder() as folder:
        yield f"sqlite:///{folder / 'shop.db'}"


@contextmanager
def _schema(postgres_url: str) -> Iterator[str]:
    url, name = sa.make_url(postgres_url).set(drivername="postgresql+psycopg"), f"mmfa_{uuid.uuid4().hex}"
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
        connection.exec_driver_sql(f"CREATE SCHEMA {name}")
        try:
            yield url.update_query_dict({"options": f"-csearch_path={name}"}).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP SCHEMA {name} CASCADE")

"""Tiny synthetic files, in the shapes of the data sets that the benchmarks read."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import MMFA, run_measured

_USERS, _ITEMS, _TRIPS = 300, 200, 1_500
_FILES = {"films": "films", "orders": "orders.csv", "lines": "lines.txt", "trips": "trips.parquet", "database": "a.db"}


def write_toy_data(folder: Path) -> dict[str, Path]:
    """By name: a MovieLens folder, order lines, clicks, a line of items a user, taxi trips, and a trained database."""
    rng = np.random.default_rng(0)
    paths = {name: folder / file for name, file in _FILES.items()} | {"clicks": folder / "clicks.parquet"}
    user, item = np.nonzero(rng.random((_USERS, _ITEMS)) < np.where(_is_own(*np.indices((_USERS, _ITEMS))), 0.3, 0.05))
    log = pl.DataFrame({"user": user + 1, "item": item + 1, "timestamp": 10**9 + rng.integers(10**7, size=len(user))})
    _write_films(log.with_columns(rating=rng.integers(1, 4, len(user)) + 2 * _is_own(user, item)), paths["films"])
    log.with_columns(quantity=1, invoice=pl.format("{}-{}", "user", pl.col("timestamp") // 10**6)).write_csv(
        paths["orders"]
    )
    log.write_parquet(paths["clicks"])
    by_user = log.group_by("user", maintain_order=True).agg("item")
    paths["lines"].write_text("\n".join(" ".join(map(str, [user, *items])) for user, items in by_user.iter_rows()))
    _trips(rng).write_parquet(paths["trips"])
    run_measured(*MMFA, "import", paths["films"], "--db", paths["database"])
    run_measured(*MMFA, "train", "--db", paths["database"])
    return paths


def _is_own(user: np.ndarray, item: np.ndarray) -> np.ndarray:
    return user % 2 == item % 2


def _write_films(ratings: pl.DataFrame, folder: Path) -> None:
    folder.mkdir()
    ratings.write_csv(folder / "ratings.csv")
    films = [
        {"item": n + 1, "title": f"Film {n} ({1950 + n % 60})", "genres": ("Drama", "Comedy")[n % 2], "runtime": 80 + n}
        for n in range(_ITEMS)
    ]
    pl.DataFrame(films).write_csv(folder / "movies.csv")
    users = [{"user": n + 1, "age": 20 + 30 * (n % 2) + n % 9} for n in range(_USERS)]
    pl.DataFrame(users).write_csv(folder / "users.csv")


def _trips(rng: np.random.Generator) -> pl.DataFrame:
    distance = rng.lognormal(0.5, 0.6, _TRIPS)
    fare = (3 + 2.5 * distance) * rng.lognormal(0, 0.1, _TRIPS)
    return pl.select(
        tpep_pickup_datetime=pl.from_epoch(pl.Series(1_550_000_000 + rng.integers(10**6, size=_TRIPS))),
        passenger_count=pl.Series(rng.integers(1, 5, _TRIPS)),
        PULocationID=pl.Series(rng.integers(1, 9, _TRIPS)),
        trip_distance=pl.Series(distance),
        fare_amount=pl.Series(fare),
        tip_amount=pl.Series(fare * rng.uniform(0, 0.3, _TRIPS)),
        payment_type=1,
    )

"""Helpers for all tests."""

import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

MMFA = [sys.executable, "-m", "app"]


def unavailable(reason):
    """Skip a test whose server or browser is missing, but never in CI."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI may not skip this test")
    pytest.skip(reason)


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

"""Write a synthetic set with a very large catalogue: python -m benchmarks.catalogue OUT"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import polars as pl

ITEMS, USERS, RATINGS, KINDS = 200_000, 50_000, 5_000_000, 20


def write(folder: Path) -> None:
    """Popularity has a long tail, and each user keeps mostly to one kind of item."""
    rng = np.random.default_rng(0)
    user, place = rng.integers(0, USERS, RATINGS), (rng.random(RATINGS) ** 3 * ITEMS / KINDS).astype(int)
    is_own_kind = rng.random(RATINGS) < 0.7
    item = place * KINDS + np.where(is_own_kind, user, rng.integers(0, KINDS, RATINGS)) % KINDS
    stars = 3 + is_own_kind + rng.normal(0, 0.5, ITEMS)[item] + rng.normal(0, 0.7, RATINGS)
    folder.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"user": user, "item": item, "rating": stars.round().clip(1, 5)}).write_csv(folder / "ratings.csv")
    items = pl.DataFrame({"item": np.arange(ITEMS), "year": rng.integers(1950, 2020, ITEMS)})
    items.with_columns(genres=pl.format("Kind {}", pl.col("item") % KINDS)).write_csv(folder / "items.csv")


if __name__ == "__main__":
    write(Path(sys.argv[1]))

"""NYC taxi trips: held-out likelihood beside factor analysis and independent columns, and the paper's anomalies."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from scipy import stats
from sklearn.decomposition import FactorAnalysis

from benchmarks.measuring import print_table
from mmfa_core import MMFA

NUMBERS, LABELS = ["tip", "fare", "passengers", "distance"], ["day", "hour", "zone"]


def read_trips(path: Path) -> pl.DataFrame:
    """From a yellow-cab trip record file, with the paper's filters and columns, shuffled."""
    raw = (
        pl.read_parquet(path)
        if path.suffix == ".parquet"
        else pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)
    )
    pickup = pl.col("tpep_pickup_datetime").dt
    limits = {"passenger_count": (1, 6), "PULocationID": (1, 263), "trip_distance": (0.1, 40), "fare_amount": (1, 200)}
    kept = raw.filter(*(pl.col(name).is_between(*limit) for name, limit in limits.items()), payment_type=1)
    numbers = dict(zip(NUMBERS, ("tip_amount", "fare_amount", "passenger_count", "trip_distance"), strict=True))
    labels = {
        "day": pickup.strftime("%A"),
        "hour": pickup.strftime("%Hh"),
        "zone": pl.col("PULocationID").cast(pl.String),
    }
    return kept.select(**numbers, **labels).sample(fraction=1, shuffle=True, seed=0)


def likelihoods(train: pl.DataFrame, test: pl.DataFrame) -> dict[str, np.ndarray]:
    """All over one space: a density for the four numbers in their own units, times probabilities for the labels.

    Factor analysis of one-hot labels would give a density over another space, so it takes the numbers alone.
    """
    labels = 0.0
    for name in LABELS:
        counts = dict(train[name].value_counts().iter_rows())
        seen = test[name].replace_strict(counts, default=0).to_numpy()
        labels += np.log((seen + 0.5) / (train.height + 0.5 * (len(counts) + 1)))
    numbers, held_out = train[NUMBERS].to_numpy(), test[NUMBERS].to_numpy()
    as_densities = {"passengers": "gaussian"}
    models = {
        "MMFA, the paper's method": MMFA(method="paper"),
        "MMFA, Gaussian columns and prior": MMFA(families=dict.fromkeys(NUMBERS, "gaussian"), components=1),
        "MMFA": MMFA(families=as_densities),
    }
    return {
        "Independent columns": labels
        + stats.norm.logpdf(held_out, numbers.mean(axis=0), numbers.std(axis=0)).sum(axis=1),
        "Factor analysis, independent labels": labels + FactorAnalysis(3).fit(numbers).score_samples(held_out),
        **{name: model.fit(train).score_samples(test, original_units=True) for name, model in models.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trips", type=Path, help="yellow-cab trip records, as CSV or Parquet")
    parser.add_argument("--plot", type=Path, default=Path("taxi.png"))
    arguments = parser.parse_args()
    trips = read_trips(arguments.trips)
    fifth = trips.height // 5
    test, validation, train = trips[:fifth], trips[fifth : 2 * fifth], trips[2 * fifth :]
    scores = likelihoods(train, test)
    means, margins = np.array([(each.mean(), 1.96 * stats.sem(each)) for each in scores.values()]).T
    print_table(("Model", "Held-out log-likelihood a trip", "±"), zip(scores, means, margins, strict=True))

    model = MMFA().fit(train)
    odd = model.anomalies(test, validation, quantile=0.05)
    print(f"{odd.height:,} of {test.height:,} test trips are below the validation trips' 5% quantile. The oddest:\n")
    rows = [(*test.row(row), score, ", ".join(columns)) for row, score, columns in odd.head(5).iter_rows()]
    print_table((*test.columns, "score", "odd for"), rows)

    figure = Figure((9, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.errorbar(means, list(scores), xerr=margins, fmt="o")
    for place, mean in enumerate(means):
        left.annotate(f"{mean:.1f}", (mean, place), (6, 0), textcoords="offset points", va="center", fontsize=8)
    left.margins(x=0.2, y=0.1)
    left.set(xlabel="Held-out log-likelihood a trip")
    right.hist(np.maximum(model.score_samples(test), -30), 60, log=True)
    right.axvline(odd["score"].max(), color="C3", linestyle="--", label="5% of validation")
    right.set(xlabel="Test trips' scores, cut at -30")
    right.legend(fontsize=8)
    figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()

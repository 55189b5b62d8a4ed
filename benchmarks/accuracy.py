"""Accuracy beyond the usual splits: bad side information, new users and items, clicks, and harder catalogues."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from implicit.als import AlternatingLeastSquares
from threadpoolctl import threadpool_limits

from benchmarks.measuring import print_table
from mmfa.evaluation.running import from_files
from mmfa.files.options import ReadOptions
from mmfa_core.evaluation.baselines import most_popular
from mmfa_core.evaluation.metrics import LIST_LENGTH, Holdout
from mmfa_core.evaluation.scenarios import by_first_ratings, by_history_length
from mmfa_core.evaluation.splits import position_within, split
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.settings import Settings

SEEDS = (0, 1, 2)
COLUMNS = ("MSE", "NDCG@10", "Most popular's MSE", "Its NDCG@10")


def measure(events: Events, items: Sequence[ItemFacts], mode: str = "warm") -> np.ndarray:
    """`COLUMNS`, as a mean over the seeds."""
    rows = []
    for seed in SEEDS:
        holdout = Holdout.of(split(events, mode, seed), len(items))
        both = holdout.answers_of(holdout.fit(items, Settings(seed=seed))), most_popular(holdout)
        rows.append([holdout.metrics(answers)[name].value for answers in both for name in ("mse", "ndcg")])
    return np.mean(rows, axis=0)


def side_information(events: Events, items: Sequence[ItemFacts]) -> None:
    rng = np.random.default_rng(0)
    noise = [{"a": rng.normal(), "b": str(rng.integers(300)), "c": rng.normal(size=16).tolist()} for _ in items]
    cases = {
        "None": [ItemFacts()] * len(items),
        "Real": items,
        "Shuffled": [items[row] for row in rng.permutation(len(items))],
        "Pure noise": [ItemFacts(attributes=attributes) for attributes in noise],
    }
    figures = {name: measure(events, facts)[:2] for name, facts in cases.items()}
    rows = [
        (name, *each, *(f"{change:+.2%}" for change in each / figures["None"] - 1)) for name, each in figures.items()
    ]
    print_table(("Side information", "MSE", "NDCG@10", "MSE against none", "NDCG against none"), rows)


def clicks_only(events: Events, items: Sequence[ItemFacts]) -> None:
    """implicit's settings are chosen on the validation part."""
    parts = split(replace(events, ratings=np.full_like(events.ratings, np.nan)), "warm")
    train = parts.train
    matrix = sp.csr_matrix((np.ones(len(train.items), np.float32), train.items, train.starts), (len(train), len(items)))
    validation, test = Holdout.of(parts, len(items), validation=True), Holdout.of(parts, len(items))

    def ndcg(model: AlternatingLeastSquares, holdout: Holdout) -> float:
        return holdout.ndcg(model.recommend(holdout.test_users, matrix[holdout.test_users], LIST_LENGTH)[0]).mean()

    with threadpool_limits(1, "blas"):
        grid = [(k, ridge, alpha) for k in (32, 64) for ridge in (3, 10, 30, 100) for alpha in (1, 3, 10)]
        peers = [AlternatingLeastSquares(*settings, random_state=0) for settings in grid]
        for peer in peers:
            peer.fit(matrix, show_progress=False)
        theirs = ndcg(max(peers, key=lambda peer: ndcg(peer, validation)), test)
    ours = test.ndcg(test.lists_of(test.fit([ItemFacts()] * len(items), Settings()))).mean()
    print_table(("Clicks only: NDCG@10", "implicit ALS, tuned", "Ratio"), [(ours, theirs, ours / theirs)])


def harder_catalogues(events: Events, items: Sequence[ItemFacts]) -> None:
    rng = np.random.default_rng(0)
    users, lengths = events.users, events.lengths
    turn = position_within(users, rng) * lengths[users]
    cases = {
        "Ten-point scale": (replace(events, ratings=2 * events.ratings), items),
        "No release dates": (events, [item._replace(release_year=None) for item in items]),
        "Four users in five have two ratings": (events.keep((turn < 1.5) | (users % 5 == 0)), items),
        "A tenth of the ratings": (events.keep(rng.random(len(users)) < 0.1), items),
    }
    print_table(("Catalogue", *COLUMNS), [(name, *measure(*case)) for name, case in cases.items()])


def attributes(events: Events, items: Sequence[ItemFacts]) -> None:
    """On the held-out items that have any attribute. Users wrote the tags after watching, which flatters them."""
    is_described = np.array([bool(item.attributes) for item in items])
    if is_described.any():
        events, bare = (
            events.keep(is_described[events.items]),
            [item._replace(attributes={}) for item in items],
        )
        rows = [(name, *measure(events, facts, "cold")[:2]) for name, facts in (("Without", bare), ("With", items))]
        print_table(("Attributes, cold split", "MSE", "NDCG@10"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a MovieLens folder or zip")
    subject = from_files(ReadOptions(), parser.parse_args().data)
    inputs = subject.inputs
    events, described = inputs.events, inputs.facts
    items = [item._replace(attributes={}) for item in described]
    side_information(events, items)
    by_length = by_history_length(events, items, (3, 5, 10))
    print_table(("A new user's ratings", "NDCG@10", "Most popular"), [(n, *pair) for n, pair in by_length.items()])
    print_table(("A new item's ratings", "MSE"), by_first_ratings(events, items, (0, 1, 5, 20)).items())
    clicks_only(events, items)
    harder_catalogues(events, items)
    attributes(events, described)


if __name__ == "__main__":
    main()

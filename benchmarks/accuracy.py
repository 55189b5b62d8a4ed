"""Accuracy beyond the usual splits: bad side information, new users and items, clicks, and harder catalogues."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from implicit.als import AlternatingLeastSquares
from threadpoolctl import threadpool_limits

from benchmarks.measuring import print_table
from mmfa.evaluation.running import from_files
from mmfa.files.options import ReadOptions
from mmfa_core.evaluation.metrics import LIST_LENGTH, Holdout
from mmfa_core.evaluation.scenarios import by_first_ratings, by_history_length
from mmfa_core.evaluation.splits import position_within, split
from mmfa_core.evaluation.study import holdout_of, most_popular
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.modalities.feedback.population import Shard
from mmfa_core.recommender.data.counts import count_feedback
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.inputs import numbered_inputs
from mmfa_core.recommender.data.shards import EventShard
from mmfa_core.recommender.fit import fit_model
from mmfa_core.recommender.settings import Settings

SEEDS = (0, 1, 2)
COLUMNS = ("MSE", "NDCG@10", "Most popular's MSE", "Its NDCG@10")


def measure(histories: Histories, items: Sequence[ItemFacts], mode: str = "warm") -> np.ndarray:
    """`COLUMNS`, as a mean over the seeds."""
    rows = []
    for seed in SEEDS:
        parts = split(histories, mode, seed)
        counted = count_feedback(Shard([parts.train]), len(items))
        holdout = holdout_of(parts, parts.test, counted)
        both = (
            holdout.answers_of(fit_model(EventShard([Events.of_histories(parts.train)]), items, Settings(seed=seed))),
            most_popular(holdout, counted),
        )
        rows.append([holdout.figures(answers)[name].value for answers in both for name in ("mse", "ndcg")])
    return np.mean(rows, axis=0)


def side_information(histories: Histories, items: Sequence[ItemFacts]) -> None:
    rng = np.random.default_rng(0)
    noise = [{"a": rng.normal(), "b": str(rng.integers(300)), "c": rng.normal(size=16).tolist()} for _ in items]
    cases = {
        "None": [ItemFacts()] * len(items),
        "Real": items,
        "Shuffled": [items[row] for row in rng.permutation(len(items))],
        "Pure noise": [ItemFacts(attributes=attributes) for attributes in noise],
    }
    figures = {name: measure(histories, facts)[:2] for name, facts in cases.items()}
    rows = [
        (name, *each, *(f"{change:+.2%}" for change in each / figures["None"] - 1)) for name, each in figures.items()
    ]
    print_table(("Side information", "MSE", "NDCG@10", "MSE against none", "NDCG against none"), rows)


def clicks_only(histories: Histories, items: Sequence[ItemFacts]) -> None:
    """implicit's settings are chosen on the validation part."""
    parts = split(Histories(histories.starts, histories.items, np.full_like(histories.ratings, np.nan)), "warm", 0)
    counted, train = count_feedback(Shard([parts.train]), len(items)), parts.train
    matrix = sp.csr_matrix((np.ones(len(train.items), np.float32), train.items, train.starts), (len(train), len(items)))
    validation, test = (holdout_of(parts, held_out, counted) for held_out in (parts.validation, parts.test))

    def ndcg(model: AlternatingLeastSquares, holdout: Holdout) -> float:
        return holdout.ndcg(model.recommend(holdout.judged, matrix[holdout.judged], LIST_LENGTH)[0]).mean()

    with threadpool_limits(1, "blas"):
        grid = [(k, ridge, alpha) for k in (32, 64) for ridge in (3, 10, 30, 100) for alpha in (1, 3, 10)]
        peers = [AlternatingLeastSquares(*settings, random_state=0) for settings in grid]
        for peer in peers:
            peer.fit(matrix, show_progress=False)
        theirs = ndcg(max(peers, key=lambda peer: ndcg(peer, validation)), test)
    ours = test.ndcg(
        test.lists_of(fit_model(EventShard([Events.of_histories(train)]), [ItemFacts()] * len(items), Settings()))
    ).mean()
    print_table(("Clicks only: NDCG@10", "implicit ALS, tuned", "Ratio"), [(ours, theirs, ours / theirs)])


def harder_catalogues(histories: Histories, items: Sequence[ItemFacts]) -> None:
    rng = np.random.default_rng(0)
    users, lengths = histories.users, histories.lengths
    turn = position_within(users, rng) * lengths[users]
    cases = {
        "Ten-point scale": (Histories(histories.starts, histories.items, 2 * histories.ratings), items),
        "No release dates": (histories, [item._replace(release_year=None) for item in items]),
        "Four users in five have two ratings": (histories.keep((turn < 1.5) | (users % 5 == 0)), items),
        "A tenth of the ratings": (histories.keep(rng.random(len(users)) < 0.1), items),
    }
    print_table(("Catalogue", *COLUMNS), [(name, *measure(*case)) for name, case in cases.items()])


def attributes(histories: Histories, items: Sequence[ItemFacts]) -> None:
    """On the held-out items that have any attribute. Users wrote the tags after watching, which flatters them."""
    is_described = np.array([bool(item.attributes) for item in items])
    if is_described.any():
        histories, bare = (
            histories.keep(is_described[histories.items]),
            [item._replace(attributes={}) for item in items],
        )
        rows = [(name, *measure(histories, facts, "cold")[:2]) for name, facts in (("Without", bare), ("With", items))]
        print_table(("Attributes, cold split", "MSE", "NDCG@10"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a MovieLens folder or zip")
    subject = from_files(parser.parse_args().data, None, None, ReadOptions())
    inputs = numbered_inputs(subject.ratings, subject.facts)
    histories, described = inputs.histories, inputs.facts
    items = [item._replace(attributes={}) for item in described]
    side_information(histories, items)
    by_length = by_history_length(histories, items, (3, 5, 10))
    print_table(("A new user's ratings", "NDCG@10", "Most popular"), [(n, *pair) for n, pair in by_length.items()])
    print_table(("A new item's ratings", "MSE"), by_first_ratings(histories, items, (0, 1, 5, 20)).items())
    clicks_only(histories, items)
    harder_catalogues(histories, items)
    attributes(histories, described)


if __name__ == "__main__":
    main()

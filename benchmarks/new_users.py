"""The first list of a user with no events, with and without their attributes, on MovieLens 1M."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table
from mmfa.evaluation.running import from_files
from mmfa.files.options import ReadOptions
from mmfa_core.evaluation.baselines import most_popular
from mmfa_core.evaluation.metrics import Holdout, mean_over
from mmfa_core.recommender import Settings
from mmfa_core.recommender.data.inputs import Inputs


def measure(inputs: Inputs, fifth: int) -> dict[str, np.ndarray]:
    """Each held-out user's NDCG@10 against all that they liked, by ranker. The model sees none of their events."""
    events = inputs.events
    is_new = (np.random.default_rng(0).permutation(len(events)) % 5 == fifth)[events.users]
    holdout = Holdout(events.keep(~is_new), events.keep(is_new), np.ones(len(inputs.items), bool))
    anonymous = replace(holdout, train=replace(holdout.train, attributes=np.full(len(events), None)))
    likes = replace(holdout, train=holdout.train.keep(holdout.train.ratings >= holdout.counts.scale.liked_from))
    lists = {
        "With attributes": holdout.lists_of(holdout.fit(inputs.facts, Settings())),
        "Without": anonymous.lists_of(anonymous.fit(inputs.facts, Settings())),
        "Most liked": np.tile(most_popular(likes).lists[0], (len(holdout.test_users), 1)),
    }
    return {name: holdout.ndcg(each) for name, each in lists.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of MovieLens 1M")
    parser.add_argument("--validation", action="store_true", help="hold out another fifth, for choosing settings")
    arguments = parser.parse_args()
    ndcg = measure(from_files(ReadOptions(), arguments.data).inputs, int(arguments.validation))
    figures = [(name, *mean_over(each), each.mean() / ndcg["Without"].mean()) for name, each in ndcg.items()]
    print_table(("New users", "NDCG@10", "Standard error", "Over without"), figures)


if __name__ == "__main__":
    main()

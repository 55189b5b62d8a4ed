"""Whether items with no events get a fair place among the others, in ordinary lists over the whole catalogue.

A tenth of the items lose all their training events. The test events are a random fifth of every item's. New items are
placed fairly when they get as many hits as the old items that they displace would have got. Their share of the hits is
then still below their share of the places, since theirs are the last places, and those in the least certain lists.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table
from mmfa.evaluation.running import from_files
from mmfa.files.options import ReadOptions
from mmfa_core.evaluation.metrics import Holdout
from mmfa_core.evaluation.splits import split
from mmfa_core.recommender import Settings
from mmfa_core.recommender.data.inputs import Inputs

COLUMNS = ("New: share of places", "Of hits", "Hits over those displaced", "NDCG@10", "With no new items")
_NEW_SHARE = 0.1


def measure(inputs: Inputs, settings: Settings, *, validation: bool = False) -> tuple[float, ...]:
    """The figures that `COLUMNS` names."""
    holdout = Holdout.of(split(inputs.events, "warm"), len(inputs.items), validation=validation)
    is_new = np.random.default_rng(0).random(len(inputs.items)) < _NEW_SHARE
    holdout = replace(holdout, train=holdout.train.keep(~is_new[holdout.train.items]))
    model = holdout.fit(inputs.facts, settings)
    lists = holdout.lists_of(model)
    old_alone = replace(holdout, candidates=~is_new).lists_of(model)
    is_new_hit = is_new[lists[holdout.hits(lists)]]
    displaced_hits = np.count_nonzero(holdout.hits(old_alone)) - np.count_nonzero(~is_new_hit)
    return (
        is_new[lists[lists >= 0]].mean(),
        is_new_hit.mean(),
        is_new_hit.sum() / displaced_hits if displaced_hits > 0 else np.nan,
        holdout.ndcg(lists).mean(),
        holdout.ndcg(old_alone).mean(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="+", help="folders or files that `mmfa import` reads")
    parser.add_argument("--encoder", help="a sentence encoder")
    parser.add_argument("--validation", action="store_true", help="score on another fifth, for choosing settings")
    arguments, rows = parser.parse_args(), []
    for path in arguments.data:
        inputs = from_files(ReadOptions(), path).inputs
        rows.append((path.name, *measure(inputs, Settings(encoder=arguments.encoder), validation=arguments.validation)))
    print_table(("Data", *COLUMNS), rows)


if __name__ == "__main__":
    main()

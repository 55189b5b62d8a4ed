"""Whether items with no events get a fair place among the others, in ordinary lists over the whole catalogue.

A tenth of the items lose all their training events. The test events are a random fifth of every item's. New items are
placed fairly when their share of the places is near their share of the hits: a place is then as well spent on a new
item as on an old one.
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

COLUMNS = ("New: share of relevant", "Of places", "Of hits", "NDCG@10", "With no new items", "Among the new alone")
_NEW_SHARE = 0.1


def measure(inputs: Inputs, settings: Settings, *, validation: bool = False) -> tuple[float, ...]:
    """The figures that `COLUMNS` names."""
    holdout = Holdout.of(split(inputs.events, "warm"), len(inputs.items), validation=validation)
    is_new = np.random.default_rng(0).random(len(inputs.items)) < _NEW_SHARE
    holdout = replace(holdout, train=holdout.train.keep(~is_new[holdout.train.items]))
    model = holdout.fit(inputs.facts, settings)
    lists = holdout.lists_of(model)
    new_alone = Holdout(holdout.train, holdout.test.keep(is_new[holdout.test.items]), is_new)
    return (
        is_new[holdout.held_out.items[holdout.is_relevant]].mean(),
        is_new[lists[lists >= 0]].mean(),
        is_new[lists[holdout.hits(lists)]].mean(),
        holdout.ndcg(lists).mean(),
        holdout.ndcg(replace(holdout, candidates=~is_new).lists_of(model)).mean(),
        new_alone.ndcg(new_alone.lists_of(model)).mean(),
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

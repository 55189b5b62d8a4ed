"""From files or the database to the study's figures."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mmfa.datasets.dataset import Dataset
from mmfa.datasets.frames import read_frames
from mmfa.errors import InvalidInputError, MissingExtraError
from mmfa.files.options import ReadOptions
from mmfa.files.writing import check_folder
from mmfa.store.bulk_ratings import all_ratings
from mmfa.store.database import Database
from mmfa.store.items import changed_items
from mmfa.store.preferences import ATTRIBUTE_FAMILIES, read_preference
from mmfa_core.evaluation import evaluate
from mmfa_core.recommender import Described, Inputs, ItemFacts, Settings, numbered_inputs, release_year


class Subject(NamedTuple):
    name: str
    ratings: pl.DataFrame  # each pair once
    facts: dict[str, ItemFacts]
    families: dict[str, str]

    @property
    def inputs(self) -> Inputs:
        return numbered_inputs(self.ratings, Described.of(self.facts), Described.of({}))


def from_files(path: Path | None, ratings: Path | None, items: Path | None, options: ReadOptions) -> Subject:
    rated, catalogue, _ = read_frames(Dataset.locate(path, ratings, items, options))
    rows = catalogue.select("item", "release_date", "genres", "attributes", "title").iter_rows()
    facts = {
        item: ItemFacts(release_year(date), genres, json.loads(text or "{}"), title)
        for item, date, genres, text, title in rows
    }
    return Subject((path or ratings or Path()).resolve().name, rated, facts, {})


def from_database(database: Database) -> Subject:
    with database.read() as connection:
        facts = {item.id: item.facts for item in changed_items(connection)}
        families = read_preference(connection, ATTRIBUTE_FAMILIES, {})
        return Subject("the database", pl.concat(all_ratings(connection)), facts, families)


def run(
    subject: Subject,
    kind: str | None,
    runs: int,
    factors: int | None,
    seed: int,
    progress: Callable[[str, float], None],
) -> dict[str, Any]:
    if subject.ratings.is_empty():
        raise InvalidInputError(f"There are no ratings in {subject.name}: name a folder or a file, or import some")
    inputs = subject.inputs
    log, settings, splits = inputs.events, Settings(factors, seed=seed, attributes=subject.families), {}
    events = int(np.isnan(log.ratings).sum())
    for each in [kind] if kind else ["warm", "cold"]:
        splits[each] = evaluate(
            log, inputs.facts, settings, each, runs, partial(progress, f"Evaluating the {each} split")
        )
    sizes = {"ratings": len(log.items), "events": events, "users": len(inputs.users), "items": len(inputs.items)}
    return {"data": subject.name, **sizes, "seed": seed, "splits": splits}


def report_writer(target: Path) -> Callable[[dict[str, Any]], None]:
    """Asked for first, so that a missing extra or folder does not waste a run."""
    try:
        from mmfa.evaluation.report import write_report
    except ImportError:
        raise MissingExtraError("The report", "report") from None
    check_folder(target)
    return partial(write_report, target)

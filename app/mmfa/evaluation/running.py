"""From files or the database to the study's figures."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmfa.datasets.reading.dataset import Dataset
from mmfa.datasets.transfer.frames import Frames, read_frames, stored_frames
from mmfa.errors import InvalidInputError, MissingExtraError
from mmfa.files.options import ReadOptions
from mmfa.files.writing import check_folder
from mmfa.store.database import Database
from mmfa.store.log.event_types import chosen_weights
from mmfa.store.preferences import ATTRIBUTE_FAMILIES, read_preference
from mmfa_core.evaluation import evaluate
from mmfa_core.recommender import Described, Inputs, ItemFacts, Settings, numbered_inputs, release_year


class Subject(NamedTuple):
    """The data to evaluate on, and the choices that are stored with it."""

    name: str
    frames: Frames
    families: dict[str, str]
    event_weights: dict[str, float]

    @property
    def inputs(self) -> Inputs:
        events, items, users = self.frames
        rows = items.select("item", "release_date", "genres", "attributes", "title").iter_rows()
        facts = {
            item: ItemFacts(release_year(date), genres, json.loads(text or "{}"), title)
            for item, date, genres, text, title in rows
        }
        attributes = {user: json.loads(text or "{}") for user, text in users.select("user", "attributes").iter_rows()}
        settings = Settings(event_weights=self.event_weights)
        return numbered_inputs(events, Described.of(facts), Described.of(attributes), settings)


def from_files(
    options: ReadOptions,
    path: Path | None = None,
    *,
    ratings: Path | None = None,
    events: Path | None = None,
    items: Path | None = None,
    users: Path | None = None,
) -> Subject:
    frames = read_frames(Dataset.locate(path, ratings, items, options, events=events, users=users))
    return Subject((path or ratings or events or Path()).resolve().name, frames, {}, {})


def from_database(database: Database) -> Subject:
    with database.read() as connection:
        families, event_weights = read_preference(connection, ATTRIBUTE_FAMILIES, {}), chosen_weights(connection)
    return Subject("the database", stored_frames(database), families, event_weights)


def run(
    subject: Subject, kinds: Sequence[str], runs: int, settings: Settings, progress: Callable[[str, float], None]
) -> dict[str, Any]:
    """Evaluate on these `kinds` of split; by default on warm and cold, and for a timed log of events by time too."""
    if subject.frames.events.is_empty():
        raise InvalidInputError(f"There are no ratings in {subject.name}: name a folder or a file, or import some")
    settings = replace(settings, attributes=subject.families, event_weights=subject.event_weights)
    users, items, log, facts, *_ = subject.inputs
    is_unrated = np.isnan(log.ratings)
    times = log.times[is_unrated & ~np.isnan(log.times)]
    usual = ["warm", "cold", "time"] if len(times) and times.min() < times.max() else ["warm", "cold"]
    splits = {
        each: evaluate(log, facts, settings, each, runs, partial(progress, f"Evaluating the {each} split"))
        for each in dict.fromkeys(kinds or usual)
    }
    sizes = {"ratings": len(log.items), "events": int(is_unrated.sum()), "users": len(users), "items": len(items)}
    return {"data": subject.name, **sizes, "seed": settings.seed, "splits": splits}


def report_writer(target: Path) -> Callable[[dict[str, Any]], None]:
    """Asked for first, so that a missing extra or folder does not waste a run."""
    try:
        from mmfa.evaluation.report import write_report
    except ImportError:
        raise MissingExtraError("The report", "report") from None
    check_folder(target)
    return partial(write_report, target)

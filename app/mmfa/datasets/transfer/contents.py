"""All that an import's files hold, read and checked before the database is written to."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import polars as pl

from mmfa.datasets.reading.dataset import Dataset
from mmfa.datasets.transfer.staging import StagedFeedback
from mmfa.domain import limits
from mmfa.store.database import Database
from mmfa.store.log.bulk_users import with_own_ids


class Contents(NamedTuple):
    items: pl.DataFrame  # those that are described, as are the next
    users: pl.DataFrame
    feedback: StagedFeedback  # which also numbers every item and user, the described ones first
    titles: pl.DataFrame  # as the feedback's rows give them


def read_contents(dataset: Dataset, database: Database, folder: Path, scale_setting: str | None) -> Contents:
    """The feedback goes to files in `folder`, with each visitor who was merged into a user as that user."""
    items, users = dataset.read_items(), dataset.read_users()
    feedback = StagedFeedback(folder, users["user"], items["item"])
    for batch in dataset.read_feedback(scale_setting, check_scale=True):
        with database.read() as connection:
            batch = with_own_ids(connection, batch)
        feedback.add(batch)
        if len(feedback.event_types) > limits.EVENT_TYPES:
            cause = f"it has over {limits.EVENT_TYPES:,} types of event. If it has none, pass --column event="
            raise dataset.readings[-1].error(cause)
    return Contents(items, users, feedback, dataset.titles.commonest())

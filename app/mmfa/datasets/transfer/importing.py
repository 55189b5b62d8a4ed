"""An import. All reading, checking and sorting come first; then one transaction writes what differs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from mmfa.datasets.reading.dataset import Dataset
from mmfa.datasets.reading.feedback import split_feedback
from mmfa.datasets.transfer.staging import StagedFeedback
from mmfa.domain import limits
from mmfa.domain.scale import mixes_thumbs_and_stars, record_imported_range
from mmfa.errors import InvalidInputError
from mmfa.scratch import scratch_folder
from mmfa.settings import StoreSettings, read_settings
from mmfa.store import bulk, tables
from mmfa.store.catalogue import bulk_items
from mmfa.store.database import Change, Database
from mmfa.store.log import bulk_events, bulk_ratings, bulk_users
from mmfa.store.log.users import ANY_ID


@dataclass
class ImportReport:
    """What the files held, and what that did to the database."""

    ratings: int = 0  # distinct pairs: added + replaced + unchanged + outdated
    interactions: int = 0  # those of the pairs that have no rating
    events: int = 0
    users: int = 0  # described, or named in feedback
    items: int = 0
    skipped: int = 0  # bad rows
    guests: int = 0  # rows that have no user
    repeated: int = 0  # further rows for a pair
    repeated_items: int = 0
    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    outdated: int = 0  # the stored rating is later, or the row is a plain interaction with a rated item
    events_added: int = 0
    users_added: int = 0
    users_updated: int = 0
    items_added: int = 0
    items_updated: int = 0
    items_without_side_information: int = 0  # among the items that have feedback, in the whole database
    changed: bool = False


def import_frames(
    database: Database,
    ratings: pl.DataFrame | None = None,
    items: pl.DataFrame | None = None,
    users: pl.DataFrame | None = None,
) -> ImportReport:
    return import_dataset(database, Dataset(ratings, items, users))


def import_dataset(database: Database | None, dataset: Dataset) -> ImportReport:
    """Store all of the dataset or none of it. Without a database, only read and count it."""
    with scratch_folder() as folder:
        job = _Import(dataset, folder, database)
        if database is None:
            for _ in job.counted_parts():
                pass
        else:
            job.store(database)
    return job.report


def _with_own_ids(database: Database, batch: pl.DataFrame) -> pl.DataFrame:
    with database.read() as connection:
        return bulk_users.with_own_ids(connection, batch)


class _Part(NamedTuple):
    """The feedback of some users, who are numbered as the items are."""

    ratings: pl.DataFrame
    events: pl.DataFrame

    def with_keys(self, user_keys: pl.Series, item_keys: pl.Series) -> _Part:
        keyed = (
            rows.with_columns(user_key=user_keys.gather(rows["user"]), item_key=item_keys.gather(rows["item"]))
            for rows in self
        )
        return _Part(*keyed)

    def save(self, folder: Path) -> Path:
        folder.mkdir()
        for name, rows in zip(self._fields, self, strict=True):
            rows.write_ipc(folder / name, compression="lz4")
        return folder

    @classmethod
    def load(cls, folder: Path) -> _Part:
        return cls(*(pl.read_ipc((folder / name).read_bytes()) for name in cls._fields))


class _Import:
    def __init__(self, dataset: Dataset, folder: Path, database: Database | None) -> None:
        self.folder, self.progress = folder, dataset.progress
        self.scale_setting = read_settings(StoreSettings).rating_scale
        self.items, self.users = dataset.read_items(), dataset.read_users()
        self.staged = StagedFeedback(folder, self.users["user"], self.items["item"])
        for batch in dataset.read_feedback(self.scale_setting, check_scale=True):
            self.staged.add(batch if database is None else _with_own_ids(database, batch))
            if len(self.staged.event_types) > limits.EVENT_TYPES:
                cause = f"it has over {limits.EVENT_TYPES:,} types of event. If it has none, pass --column event="
                raise dataset.readings[-1].error(cause)
        self.titles = dataset.titles.commonest()
        self.report = ImportReport(
            users=len(self.staged.users),
            items=len(self.staged.items),
            skipped=sum(reading.skipped for reading in dataset.readings),
            guests=sum(reading.guests for reading in dataset.readings),
            repeated_items=dataset.repeated_items,
        )
        self._warn_of_mismatches(dataset.options.warn)
        # Known once the feedback has been compared with what is stored.
        self.parts: list[Path] = []
        self.new_ratings = self.new_events = 0
        self.active_users = [self.users.select(number=pl.int_range(pl.len(), dtype=pl.UInt32))["number"]]

    def counted_parts(self) -> Iterator[_Part]:
        report, done = self.report, 0
        for rows in self.staged.parts():
            ratings, events = split_feedback(rows)
            report.ratings += ratings.height
            report.interactions += ratings["rating"].null_count()
            report.events += events.height
            report.repeated += int((~rows["is_event"]).sum()) - ratings.height
            yield _Part(ratings, bulk_events.with_occurrences(events))
            done += rows.height
            self.progress("Sorting", done / self.staged.rows)

    def store(self, database: Database) -> None:
        with database.read() as connection:
            self._set_aside_differences(connection)
        with database.change() as change:
            self._write(change)
            if not self.report.changed:
                change.connection.rollback()  # the revision stays, so no retrain is due
        with database.read() as connection:
            self.report.items_without_side_information = bulk_items.count_bare_with_feedback(connection)

    def _warn_of_mismatches(self, warn: Callable[[str], None]) -> None:
        if self.staged.rows and self.items.height and not self.staged.names_described_items:
            warn(
                f"no item of the feedback, such as {self.staged.items.ids[-1]!r}, is among the described items, such "
                f"as {self.items['item'][0]!r}. If another column holds their ids, pass --column item=NAME"
            )
        types = sorted(filter(None, self.staged.event_types), key=lambda name: (name.lower(), name))
        for one, other in itertools.pairwise(types):
            if one.lower() == other.lower():
                warn(f"the types of event {one!r} and {other!r} differ only in case; they stay apart")

    def _set_aside_differences(self, connection: sa.Connection) -> None:
        """Drop the feedback that is already stored. This takes no lock, and shortens the time that does."""
        last_user = bulk.last_key(connection, tables.users)
        user_keys = bulk.keys_of(connection, ANY_ID, self.staged.users.ids)
        item_keys = bulk.keys_of(connection, tables.items, self.staged.items.ids)
        for part in self.counted_parts():
            ratings, events = self._differences(connection, part.with_keys(user_keys, item_keys), last_user)
            if ratings.height or events.height:
                fresh = _Part(ratings.select(part.ratings.columns), events.select(part.events.columns))
                self.parts.append(fresh.save(self.folder / f"part-{len(self.parts)}"))
                self.new_ratings += ratings.height
                self.new_events += events.height
                self.active_users += [ratings["user"].unique(), events["user"].unique()]

    def _write(self, change: Change) -> None:
        report, connection, users, items = self.report, change.connection, self.staged.users.ids, self.staged.items.ids
        last_user = bulk.last_key(connection, tables.users)
        self._check_scale(connection)
        self.progress("Storing", 0)
        report.items_added, report.items_updated = bulk_items.store_items(change, self.items, self.titles, items)
        # Of the users erased since the comparison, only those who still have something to write come back.
        active = users.gather(pl.concat(self.active_users).unique().sort())
        report.users_added, report.users_updated = bulk_users.store_users(change, self.users, active)
        user_keys, item_keys = (
            bulk.keys_of(connection, ANY_ID, users),
            bulk.keys_of(connection, tables.items, items),
        )
        with (
            bulk.FeedbackWriter(change, tables.ratings, self.new_ratings) as rating_writer,
            bulk.FeedbackWriter(change, tables.events, self.new_events) as event_writer,
        ):
            for number, folder in enumerate(self.parts):
                # Compared again, since a server may have written in the meantime.
                ratings, events = self._differences(
                    connection, _Part.load(folder).with_keys(user_keys, item_keys), last_user
                )
                bulk_ratings.write_ratings(rating_writer, ratings)
                events = bulk_events.write_events(event_writer, events)
                bulk_users.pack_new_users(change, last_user, ratings, events)
                report.added += (added := int((ratings["outcome"] == "added").sum()))
                report.replaced += ratings.height - added
                report.events_added += events.height
                self.progress("Storing", (number + 1) / (len(self.parts) + 1))
        widened = self.staged.range is not None and record_imported_range(connection, *self.staged.range)
        described = report.items_added + report.items_updated + report.users_added + report.users_updated
        report.changed = widened or any((report.added, report.replaced, report.events_added, described))

    def _check_scale(self, connection: sa.Connection) -> None:
        if self.staged.range and not self.scale_setting and mixes_thumbs_and_stars(connection, *self.staged.range):
            raise InvalidInputError(
                'The database would hold both thumbs, from -1 to 1, and ratings above 1. If -1 means "not rated", '
                "pass --unrated -1; for one scale that holds them all, set MMFA_RATING_SCALE, such as -10..10"
            )

    def _differences(self, connection: sa.Connection, part: _Part, last_user: int) -> _Part:
        """The ratings that are added or replace one, and the events that are not stored yet."""
        compared = bulk_ratings.compare(connection, part.ratings, last_user)
        self.report.unchanged += int((compared["outcome"] == "unchanged").sum())
        self.report.outdated += int((compared["outcome"] == "outdated").sum())
        events = bulk_events.including(part.events, bulk_ratings.superseded_interactions(compared))
        return _Part(
            compared.filter(pl.col("outcome").is_in(["added", "replaced"])),
            bulk_events.not_yet_stored(connection, events, last_user),
        )

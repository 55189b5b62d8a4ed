"""An import. All reading, checking and sorting come first; then one transaction writes what differs."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from mmfa.datasets.dataset import Dataset
from mmfa.datasets.ratings import ScaleCheck
from mmfa.datasets.staging import StagedRatings
from mmfa.domain.scale import record_imported_range
from mmfa.settings import StoreSettings, read_settings
from mmfa.store import bulk, bulk_items, bulk_ratings
from mmfa.store.database import Change, Database
from mmfa.store.tables import items as items_table
from mmfa.store.tables import users as users_table

Progress = Callable[[str, float], None]  # the stage, and the share of it that is done


@dataclass
class ImportReport:
    """What the files held, and what that did to the database."""

    ratings: int = 0  # distinct pairs: added + replaced + unchanged + outdated
    users: int = 0
    items: int = 0  # described or rated
    skipped: int = 0  # bad rows
    repeated: int = 0  # further rows for a pair
    repeated_items: int = 0
    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    outdated: int = 0  # the stored rating is later, or the row is a plain interaction with a rated item
    users_added: int = 0
    items_added: int = 0
    items_updated: int = 0
    items_without_side_information: int = 0  # among the items that have ratings, in the whole database
    changed: bool = False


def import_frames(
    database: Database, ratings: pl.DataFrame | None = None, items: pl.DataFrame | None = None
) -> ImportReport:
    return import_dataset(database, Dataset(ratings, items))


def import_dataset(
    database: Database | None, dataset: Dataset, progress: Progress = lambda stage, share: None
) -> ImportReport:
    """Store all of the dataset or none of it. Without a database, only read and count it."""
    with tempfile.TemporaryDirectory(prefix="mmfa-") as folder:
        job = _Import(dataset, Path(folder), progress)
        if database is None:
            job.report.ratings = sum(part.height for part in job.staged.parts())
        else:
            job.store(database)
    job.report.repeated = job.staged.rows - job.report.ratings
    return job.report


class _Import:
    def __init__(self, dataset: Dataset, folder: Path, progress: Progress) -> None:
        self.folder, self.progress = folder, progress
        check_scale = ScaleCheck(read_settings(StoreSettings).rating_scale)
        self.described = dataset.read_items()
        self.staged = StagedRatings(folder, self.described["item"])
        for batch in dataset.read_ratings(check_scale):
            self.staged.add(batch)
            progress("Reading", dataset.readings[-1].share_read)
        self.report = ImportReport(
            users=len(self.staged.users),
            items=len(self.staged.items),
            skipped=sum(reading.skipped for reading in dataset.readings),
            repeated_items=dataset.repeated_items,
        )

    def store(self, database: Database) -> None:
        parts, rebuild_index = self._set_aside_differences(database)
        with database.change() as change:
            self._write(change, parts, rebuild_index)
            if not self.report.changed:
                change.connection.rollback()  # the revision stays, so no retrain is due
        with database.read() as connection:
            self.report.items_without_side_information = bulk_items.count_rated_but_bare(connection)

    def _set_aside_differences(self, database: Database) -> tuple[list[Path], bool]:
        """Drop the ratings that are already stored. This takes no lock, and shortens the time that does."""
        parts, differing = [], 0
        with database.read() as connection:
            user_keys = bulk.keys_of(connection, users_table, self.staged.users.ids)
            item_keys = bulk.keys_of(connection, items_table, self.staged.items.ids)
            for number, part in enumerate(self.staged.parts()):
                self.report.ratings += part.height
                fresh = self._differing(bulk_ratings.compare(connection, _with_keys(part, user_keys, item_keys)))
                if fresh.height:
                    parts.append(self.folder / f"part-{number}.arrow")
                    fresh.select(part.columns).write_ipc(parts[-1], compression="lz4")
                    differing += fresh.height
                self.progress("Sorting", self.report.ratings / self.staged.rows)
            return parts, bulk_ratings.is_worth_rebuilding_index(connection, differing)

    def _write(self, change: Change, parts: list[Path], rebuild_index: bool) -> None:
        report, connection, users, items = self.report, change.connection, self.staged.users, self.staged.items
        report.items_added, report.items_updated = bulk_items.store_items(change, self.described, items.ids)
        item_keys = bulk.keys_of(connection, items_table, items.ids)
        # Of the users erased since the comparison, only those who still have a rating to write come back.
        raters = pl.concat([pl.read_ipc(part, columns=["user"]).unique() for part in parts] or [_NO_USERS])["user"]
        report.users_added = bulk.add_users(change, users.ids.gather(raters.sort()))
        user_keys = bulk.keys_of(connection, users_table, users.ids)
        new_users = bulk.added_keys(user_keys, report.users_added)
        with bulk_ratings.RatingWriter(change, rebuild_index) as writer:
            for number, path in enumerate(parts):
                part = _with_keys(pl.read_ipc(path), user_keys, item_keys)
                # Compared again, since a server may have written in the meantime.
                fresh = self._differing(bulk_ratings.compare(connection, part, new_users))
                writer.write(fresh)
                report.added += (added := int((fresh["outcome"] == "added").sum()))
                report.replaced += fresh.height - added
                self.progress("Storing", (number + 1) / (len(parts) + 1))
        widened = self.staged.range is not None and record_imported_range(connection, *self.staged.range)
        report.changed = widened or any((report.added, report.replaced, report.items_added, report.items_updated))

    def _differing(self, compared: pl.DataFrame) -> pl.DataFrame:
        self.report.unchanged += int((compared["outcome"] == "unchanged").sum())
        self.report.outdated += int((compared["outcome"] == "outdated").sum())
        return compared.filter(pl.col("outcome").is_in(["added", "replaced"]))


_NO_USERS = pl.DataFrame(schema={"user": pl.UInt32})


def _with_keys(part: pl.DataFrame, user_keys: pl.Series, item_keys: pl.Series) -> pl.DataFrame:
    return part.with_columns(user_key=user_keys.gather(part["user"]), item_key=item_keys.gather(part["item"]))

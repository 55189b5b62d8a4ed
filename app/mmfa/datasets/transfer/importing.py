"""An import. All reading, checking and comparing come first; then one transaction writes what differs."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
import sqlalchemy as sa

from mmfa.datasets.reading.dataset import Dataset
from mmfa.datasets.reading.feedback import split_feedback
from mmfa.datasets.transfer import doubts, syncing
from mmfa.datasets.transfer.comparing import Differences, Keys, Part, erased_numbers
from mmfa.datasets.transfer.contents import read_contents
from mmfa.datasets.transfer.report import ImportReport
from mmfa.datasets.transfer.staging import NO_USER
from mmfa.domain.scale import mixes_thumbs_and_stars, record_imported_range
from mmfa.errors import InvalidInputError
from mmfa.scratch import naming_lack_of_space, scratch_folder
from mmfa.settings import StoreSettings, read_settings
from mmfa.store import bulk, tables
from mmfa.store.catalogue import bulk_items
from mmfa.store.database import Change, Database, clock
from mmfa.store.imports import journal
from mmfa.store.imports.fields import carry_out
from mmfa.store.log import bulk_events, bulk_ratings, bulk_users

if TYPE_CHECKING:
    from mmfa.datasets.transfer.setup import Setup


def import_frames(
    database: Database,
    ratings: pl.DataFrame | None = None,
    items: pl.DataFrame | None = None,
    users: pl.DataFrame | None = None,
) -> ImportReport:
    return import_dataset(database, Dataset(ratings, items, users))


def import_dataset(
    database: Database | None, dataset: Dataset, *, sync: bool = False, force: bool = False, dry_run: bool = False
) -> ImportReport:
    """Store all of the dataset or none of it. Without a database, it is compared with an empty one.

    With `sync`, its items are the whole catalogue, and with `force` they may hide most of the stored ones.
    A dry run counts what would change, and takes no lock.
    """
    if sync and dataset.items is None:
        raise InvalidInputError("--sync needs the whole catalogue: name it with --items")
    if force and not sync:
        raise InvalidInputError("--force goes with --sync")
    with naming_lack_of_space(), scratch_folder() as folder, ExitStack() as stack:
        database = database or stack.enter_context(Database(str(folder / "empty.db")))
        job = _Import(dataset, database, folder, sync=sync, force=force, dry_run=dry_run)
        with database.read() as connection:
            job.compare(connection)
            if dry_run:
                job.foresee(connection)
                return job.report
        with database.change() as change:
            job.write(change)
            if not job.report.changed:
                change.connection.rollback()  # the revision stays, so no retrain is due
        with database.read() as connection:
            job.report.items_without_side_information = bulk_items.count_bare_with_feedback(connection)
    return job.report


def _read_setup(dataset: Dataset) -> Setup | None:
    if dataset.setup is None:
        return None
    from mmfa.datasets.transfer.setup import Setup  # which loads the shelves' models, and few imports need them

    return Setup.read(dataset.setup)


class _Import:
    """Call `compare`, and then `write` or `foresee`."""

    def __init__(
        self, dataset: Dataset, database: Database, folder: Path, *, sync: bool, force: bool, dry_run: bool
    ) -> None:
        self.dataset, self.folder, self.progress = dataset, folder, dataset.progress
        self.sync, self.force, self.dry_run = sync, force, dry_run
        self.settings = read_settings(StoreSettings)
        self.setup = _read_setup(dataset)
        self.contents = read_contents(dataset, database, folder, self.settings.rating_scale)
        self.feedback = feedback = self.contents.feedback
        self.report = ImportReport(
            users=len(feedback.users) - bool(feedback.guests),
            items=len(feedback.items),
            skipped=sum(reading.skipped for reading in dataset.readings),
            guests=sum(reading.guests for reading in dataset.readings) + feedback.guests,
            guest_lines=feedback.guests,
            events=-feedback.guests,  # the parts' events include their lines
            repeated_items=dataset.repeated_items,
        )
        # What `compare` finds to differ: files of feedback, how many rows they hold, and the numbers of the users.
        self.parts: list[Path] = []
        self.new_ratings = self.new_events = 0
        self.active_users = [pl.int_range(self.contents.users.height, dtype=pl.UInt32, eager=True)]

    def compare(self, connection: sa.Connection) -> None:
        """Drop the feedback that is already stored. This takes no lock, and shortens the time that does."""
        self._check_scale(connection)
        keys, last_user = Keys.look_up(connection, self.feedback), bulk.last_key(connection, tables.users)
        self._warn(doubts.doubts(connection, self.contents, keys, self.settings.rating_scale))
        self._warn(doubts.odd_times(self.feedback, clock(connection), self.settings.retain_days))
        erased, done = erased_numbers(connection, self.feedback), 0
        self.report.erased = sum(number < self.contents.users.height for number in erased)
        for rows in self.feedback.parts():
            part = self._counted_part(rows, erased)
            differences = Differences.of(connection, part, keys, last_user)
            if not self.new_events:  # the first part that has any is sample enough
                self._warn(doubts.shifted_times(connection, differences.events.new, last_user))
            self._set_aside(differences.of_part(part))
            self._count_kept(differences)
            if self.dry_run:
                self._count_written(differences)
            done += rows.height
            self.progress("Sorting", done / self.feedback.rows)

    def foresee(self, connection: sa.Connection) -> None:
        """Count what `write` would do beyond the feedback, which `compare` has counted."""
        report = self.report
        report.items_added, report.items_updated = self._plan_items(connection).sizes()
        report.users_added, report.users_updated = self._plan_users(
            connection, erased_numbers(connection, self.feedback)
        ).sizes()
        report.settings_changed = self.setup.count_changes(connection) if self.setup else 0
        report.changed = bool(report.changes())

    def write(self, change: Change) -> None:
        report, connection = self.report, change.connection
        before, erased = journal.LastKeys.now(connection), erased_numbers(connection, self.feedback)
        self._check_scale(connection)
        self.progress("Storing", 0)
        report.items_added, report.items_updated = carry_out(change, self._plan_items(connection))
        report.users_added, report.users_updated = carry_out(change, self._plan_users(connection, erased))
        self._write_feedback(change, before.users, erased)
        if self.setup:
            report.settings_changed = self.setup.count_changes(connection)
            self.setup.store(change)
        widened = self.feedback.range is not None and record_imported_range(connection, *self.feedback.range)
        report.changed = widened or bool(report.changes())
        if report.changes():
            files = list(dict.fromkeys(reading.name for reading in self.dataset.readings))
            report.number = journal.record_import(change, before, files, report.changes(), report.warnings)

    def _counted_part(self, rows: pl.DataFrame, erased: list[int]) -> Part:
        allowed, report = rows.filter(~pl.col("user").is_in(erased)), self.report
        ratings, events = split_feedback(allowed)
        report.erased += rows.height - allowed.height
        report.ratings += ratings.height
        report.interactions += ratings["rating"].null_count()
        report.events += events.height
        report.repeated += int((~allowed["is_event"]).sum()) - ratings.height
        return Part(ratings, events)

    def _set_aside(self, differing: Part) -> None:
        self.new_ratings += differing.ratings.height
        self.new_events += differing.events.height
        self.active_users += [rows["user"].unique() for rows in differing]
        if any(rows.height for rows in differing) and not self.dry_run:
            self.parts.append(differing.save(self.folder / f"part-{len(self.parts)}"))

    def _plan_items(self, connection: sa.Connection) -> bulk.Plan:
        described, ids = self.contents.items, self.feedback.items.ids
        if self.setup:
            described = self.setup.marking_hidden(described)
        else:
            described = described.with_columns(hidden_by_sync=pl.lit(None, pl.Boolean))
        if not self.sync:
            return bulk_items.plan_items(connection, described, self.contents.titles, ids)
        lacking = self._checked_lacking(connection)
        described = pl.concat([described, lacking.as_rows()], how="diagonal")
        ids = pl.concat([ids, lacking.to_hide]).unique(maintain_order=True)
        columns = syncing.columns_of(self.dataset.readings)
        return bulk_items.plan_items(connection, described, self.contents.titles, ids, columns)

    def _checked_lacking(self, connection: sa.Connection) -> syncing.Lacking:
        lacking = syncing.Lacking.find(connection, self.contents)
        if (objection := lacking.objection) and not self.force:
            if not self.dry_run:
                raise InvalidInputError(objection)
            self._warn([objection])
        if len(lacking.to_hide) and self.dataset.readings[0].skipped:
            self._warn(["--sync hides the items of the bad rows that were skipped, as if the file lacked them"])
        self.report.items_hidden, self.report.items_back = len(lacking.to_hide), lacking.back
        return lacking

    def _plan_users(self, connection: sa.Connection, erased: list[int]) -> bulk.Plan:
        """Of the users deleted since the comparison, only those who still have something to write come back."""
        numbers = pl.concat(self.active_users).unique().sort()
        ids = self.feedback.users.ids.gather(numbers.filter(~numbers.is_in(erased)))
        return bulk_users.plan_users(connection, self.contents.users, ids.filter(ids != NO_USER))

    def _write_feedback(self, change: Change, last_user: int, erased: list[int]) -> None:
        keys = Keys.look_up(change.connection, self.feedback)
        with (
            bulk.FeedbackWriter(change, tables.ratings, self.new_ratings) as rating_writer,
            bulk.FeedbackWriter(change, tables.events, self.new_events) as event_writer,
        ):
            for number, folder in enumerate(self.parts):
                # Compared again, since a server may have written in the meantime.
                differences = Differences.of(
                    change.connection, Part.load(folder).without_users(erased), keys, last_user
                )
                bulk_ratings.write_ratings(rating_writer, ratings := differences.ratings_to_write)
                events = bulk_events.write_events(event_writer, differences.events.new)
                bulk_events.complete_events(change, differences.events.completing)
                bulk_users.pack_new_users(change, last_user, ratings, events)
                self._count_kept(differences)
                self._count_written(differences)
                self.progress("Storing", (number + 1) / (len(self.parts) + 1))

    def _count_kept(self, differences: Differences) -> None:
        self.report.unchanged += int((differences.ratings["outcome"] == "unchanged").sum())
        self.report.outdated += int((differences.ratings["outcome"] == "outdated").sum())

    def _count_written(self, differences: Differences) -> None:
        report, outcomes, (new, completing) = self.report, differences.ratings["outcome"], differences.events
        guest_lines = int((new["user_key"] == tables.GUEST).sum())
        report.added += int((outcomes == "added").sum())
        report.replaced += int((outcomes == "replaced").sum())
        report.events_added += new.height - guest_lines
        report.guest_lines_added += guest_lines
        report.events_completed += completing.height

    def _warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.report.warnings.append(warning)
            self.dataset.options.warn(warning)

    def _check_scale(self, connection: sa.Connection) -> None:
        given = self.feedback.range
        if given and not self.settings.rating_scale and mixes_thumbs_and_stars(connection, *given):
            raise InvalidInputError(
                'The database would hold both thumbs, from -1 to 1, and ratings above 1. If -1 means "not rated", '
                "pass --unrated -1; for one scale that holds them all, set MMFA_RATING_SCALE, such as -10..10"
            )

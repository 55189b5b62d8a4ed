"""Feedback, items and users from wherever they are: files, frames, or a folder or zip such as MovieLens's."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import polars as pl

from mmfa.datasets.columns.roles import ITEM_ROLES, TAG_ROLES, USER_ROLES, Roles, check_told_columns
from mmfa.datasets.known import movielens
from mmfa.datasets.reading import wide
from mmfa.datasets.reading.feedback import feedback_batches
from mmfa.datasets.reading.folders import find_files
from mmfa.datasets.reading.items import ITEMS, is_export, read_items
from mmfa.datasets.reading.layout import roles_for
from mmfa.datasets.reading.ratings import RatingReader
from mmfa.datasets.reading.titles import LoggedTitles
from mmfa.datasets.reading.users import USERS, read_users
from mmfa.errors import InvalidInputError
from mmfa.files.formats import open_table
from mmfa.files.options import DEFAULT_OPTIONS, ReadOptions
from mmfa.files.reading import Reading, Table
from mmfa.files.sources import Source

Progress = Callable[[str, float], None]  # the stage, and the share of it that is done
Input = Source | pl.DataFrame


@dataclass
class Dataset:
    """Where the data is. Read its items, users and feedback in that order; `readings` then says how that went."""

    ratings: Input | None = None
    items: Input | None = None
    users: Input | None = None
    events: Input | None = None  # read just as `ratings` is
    tags: Source | None = None
    setup: Source | None = None  # an export's settings, which only an import reads
    options: ReadOptions = DEFAULT_OPTIONS
    incidental: frozenset[str] = frozenset()  # of "users" and "events", those that lay beside the ratings unasked
    progress: Progress = lambda stage, share: None
    readings: list[Reading] = field(default_factory=list)
    titles: LoggedTitles = field(default_factory=LoggedTitles)
    repeated_items: int = 0

    @classmethod
    def locate(
        cls,
        path: Path | None,
        ratings: Path | None,
        items: Path | None,
        options: ReadOptions,
        *,
        events: Path | None = None,
        users: Path | None = None,
    ) -> Dataset:
        """`path` is a folder or zip whose files have the usual names, or one file of feedback."""
        given = {"ratings": ratings, "items": items, "events": events, "users": users}
        named = {kind: Source(file) for kind, file in given.items() if file}
        if path is None and not named:
            raise InvalidInputError(
                "Name a MovieLens folder or zip, or files with --ratings, --events, --items or --users"
            )
        if path is not None and ratings is not None:
            raise InvalidInputError(f"Name either {path} or --ratings, not both")
        found = {} if path is None else find_files(path)
        incidental = found.keys() - named.keys() - (set() if "ratings" in found else {"events"})
        found |= named
        if path is not None and not found.keys() & {"ratings", "events"}:
            options.warn(f"{path} has no file of ratings or events, so only what describes items and users is read")
        return cls(
            ratings=found.get("ratings"),
            items=found.get("items"),
            users=found.get("users"),
            events=found.get("events"),
            tags=found.get("tags"),
            setup=found.get("setup"),
            options=options,
            incidental=frozenset(incidental),
        )

    def read_items(self) -> pl.DataFrame:
        """One row an item, with the columns of `ITEMS`. Of an item's rows, the last counts."""
        if self.items is None:
            return ITEMS.to_frame()
        with self._open(self.items, ITEM_ROLES, self.options, "Reading items") as table:
            if is_export(table):
                self.options = replace(self.options, verbatim=True)
                table.reading.options = self.options
            rows = read_items(movielens.with_names(table, self.items), self._items_are_feedback)
        items = table.reading.remember_first(rows).unique("item", keep="last", maintain_order=True)
        self.repeated_items = rows.height - items.height
        return items if self.tags is None else self._with_tags(items, self.tags)

    def read_users(self) -> pl.DataFrame:
        """One row a user, with the columns of `USERS`. Of a user's rows, the last counts."""
        if self.users is None:
            return USERS.to_frame()
        opened = len(self.readings)
        try:
            with self._open(self.users, USER_ROLES, self.options, "Reading users") as table:
                rows = read_users(movielens.with_names(table, self.users))
        except InvalidInputError as error:
            if not self._is_incidental("users"):
                raise
            del self.readings[opened:]
            self.options.warn(f"the users' attributes are left out. {error}")
            return USERS.to_frame()
        return table.reading.remember_first(rows).unique("user", keep="last", maintain_order=True)

    def read_feedback(self, scale_setting: str | None = None, check_scale: bool = False) -> Iterator[pl.DataFrame]:
        """Batches with the columns of `FEEDBACK`, but for the items' titles and dates, which go to `titles`."""
        events = self.events
        if self._is_incidental("events"):
            self.options.warn(f"{events} is left out; --events reads it too")
            events = None
        for source in (source for source in (self.ratings, events) if source is not None):
            options = (
                replace(self.options, header=self.options.header is not False) if self.options.wide else self.options
            )
            with self._open(source, roles_for(options), options, "Reading") as table:
                ratings = RatingReader(table.reading, scale_setting, check_scale)
                for batch in feedback_batches(wide.as_long(table) if options.wide else table, ratings):
                    self.titles.add(batch)
                    table.reading.remember_first(_as_shown(batch.head(), table.reading))
                    yield batch.drop("title", "release_date")
        check_told_columns(self.options, self.readings)

    @property
    def _items_are_feedback(self) -> bool:
        return any(_is_same(self.items, source) for source in (self.ratings, self.events)) and not self.options.wide

    def _is_incidental(self, kind: str) -> bool:
        return kind in self.incidental and getattr(self, kind) is not None and not self.options.verbatim

    def _with_tags(self, items: pl.DataFrame, source: Source) -> pl.DataFrame:
        # Tags are free text and a by-product, so an odd one is no reason to refuse the ratings.
        with self._open(source, TAG_ROLES, replace(self.options, skip_bad_rows=True), "Reading tags") as table:
            tags = dict(movielens.read_tags(table).iter_rows())
        tagged = [
            json.dumps({"tags": tags[item]} | json.loads(attributes)) if item in tags else attributes
            for item, attributes in items.select("item", "attributes").iter_rows()
        ]
        return items.with_columns(pl.Series("attributes", tagged, pl.String))

    @contextmanager
    def _open(self, source: Input, roles: Roles, options: ReadOptions, stage: str) -> Iterator[Table]:
        options = movielens.options_for(source, options)
        is_wide = options.wide and roles is roles_for(options)
        with open_table(source, options, wide.is_header if is_wide else partial(roles.is_header, options)) as table:
            self.readings.append(table.reading)
            table.batches = self._with_progress(table.batches, table.reading, stage)
            yield table

    def _with_progress(self, batches: Iterator[pl.DataFrame], reading: Reading, stage: str) -> Iterator[pl.DataFrame]:
        for batch in batches:
            self.progress(stage, reading.share_read)
            yield batch


def _is_same(one: Input | None, other: Input | None) -> bool:
    if isinstance(one, Source) and isinstance(other, Source):
        return one.member == other.member and one.path.resolve() == other.path.resolve()
    return one is other


def _as_shown(batch: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """For a dry run: the roles that the file has, with times in whole seconds."""
    roles = ["user", "item", "rating", "timestamp"]
    roles += ["event", "value"] if reading.columns.keys() & {"event", "value", "order"} else []
    roles += [role for role in ("order", "revenue", "title", "release_date") if role in reading.columns]
    return batch.select(roles).with_columns(pl.col("timestamp").dt.epoch("s"))

"""How a part of the files' feedback differs from what is stored."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from mmfa.datasets.transfer.staging import NO_USER, StagedFeedback, save_frame
from mmfa.store import bulk, tables
from mmfa.store.log import bulk_events, bulk_ratings
from mmfa.store.log.erased_ids import erased_among
from mmfa.store.log.event_matching import ALIKE, Matched, match_stored
from mmfa.store.log.users import ANY_ID


class Keys(NamedTuple):
    """The key of each of the files' users and items, by their number. It is null for one who is not stored."""

    users: pl.Series
    items: pl.Series

    @classmethod
    def look_up(cls, connection: sa.Connection, feedback: StagedFeedback) -> Keys:
        users = bulk.keys_of(connection, ANY_ID, feedback.users.ids).set(feedback.users.ids == NO_USER, tables.GUEST)
        return cls(users, bulk.keys_of(connection, tables.items, feedback.items.ids))


def erased_numbers(connection: sa.Connection, feedback: StagedFeedback) -> list[int]:
    """Of the files' users who were erased for ever."""
    ids = feedback.users.ids
    return ids.is_in(list(erased_among(connection, ids))).arg_true().to_list()


class Part(NamedTuple):
    """The feedback of some users. The columns `user` and `item` hold numbers."""

    ratings: pl.DataFrame
    events: pl.DataFrame

    def without_users(self, numbers: list[int]) -> Part:
        return Part(*(rows.filter(~pl.col("user").is_in(numbers)) for rows in self))

    def save(self, folder: Path) -> Path:
        folder.mkdir()
        for name, rows in zip(self._fields, self, strict=True):
            save_frame(rows, folder / name)
        return folder

    @classmethod
    def load(cls, folder: Path) -> Part:
        return cls(*(pl.read_parquet(folder / name, glob=False) for name in cls._fields))


class Differences(NamedTuple):
    ratings: pl.DataFrame  # all of the part's, each with its `outcome`
    given_events: pl.DataFrame  # the part's, and the plain interactions that lost their pair to another row
    events: Matched

    @classmethod
    def of(cls, connection: sa.Connection, part: Part, keys: Keys, last_user: int) -> Differences:
        """Users with a key after `last_user` are known to have nothing stored."""
        ratings, events = (
            rows.with_columns(user_key=keys.users.gather(rows["user"]), item_key=keys.items.gather(rows["item"]))
            for rows in part
        )
        ratings = bulk_ratings.compare(connection, ratings, last_user)
        events = bulk_events.including(events, bulk_ratings.superseded_interactions(ratings))
        return cls(ratings, events, match_stored(connection, events, last_user))

    @property
    def ratings_to_write(self) -> pl.DataFrame:
        return self.ratings.filter(pl.col("outcome").is_in(["added", "replaced"]))

    def of_part(self, part: Part) -> Part:
        """The least of the part that gives these differences again. Events that are alike only count together."""
        events, differing = self.given_events, pl.concat(rows.select(ALIKE) for rows in self.events)
        if differing.height < events.height:
            events = events.join(differing, on=ALIKE, how="semi", nulls_equal=True)
        return Part(self.ratings_to_write.select(part.ratings.columns), events.select(part.events.columns))

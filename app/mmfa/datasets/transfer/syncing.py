"""An import whose file of items is the whole catalogue."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import polars as pl
import sqlalchemy as sa

from mmfa.datasets.transfer.contents import Contents
from mmfa.files.reading import Reading
from mmfa.store import bulk, tables
from mmfa.store.catalogue.bulk_items import Sync, ids_where


class Lacking(NamedTuple):
    """What a sync does to the items beyond their fields."""

    to_hide: pl.Series  # stored items that are shown, and that the file lacks
    unlisted: pl.Series  # new items that only the feedback names, which start hidden
    back: int  # how many of the file's items an earlier sync has hidden
    shown: int  # how many items are not hidden now

    @classmethod
    def find(cls, connection: sa.Connection, contents: Contents) -> Lacking:
        listed, shown = contents.items["item"].implode(), ids_where(connection, hidden=False)
        others = contents.feedback.items.ids.slice(contents.items.height).rename("item")
        return cls(
            to_hide=shown.filter(~shown.is_in(listed)),
            unlisted=others.filter(bulk.keys_of(connection, tables.items, others).is_null()),
            back=int(ids_where(connection, hidden_by_sync=True).is_in(listed).sum()),
            shown=len(shown),
        )

    @property
    def objection(self) -> str | None:
        """A feed that was cut short looks just like a catalogue that has shrunk."""
        if len(self.to_hide) <= self.shown / 2:
            return None
        return (
            f"--sync would hide {len(self.to_hide):,} of the {self.shown:,} items that are shown, such as "
            f"{self.to_hide[0]!r}. If the file really is the whole catalogue, pass --force"
        )

    def as_rows(self) -> pl.DataFrame:
        return pl.concat([self.to_hide, self.unlisted]).to_frame().with_columns(hidden=True, hidden_by_sync=True)


def columns_of(readings: Sequence[Reading]) -> Sync:
    """The file of items is the first to be read."""
    attributes = cast("dict[str, str]", readings[0].layout.get("attributes", {}))
    return Sync(frozenset(readings[0].columns), frozenset(attributes))

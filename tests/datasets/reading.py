"""Reading files in tests, without a database."""

import io
import json
import zipfile
from pathlib import Path
from typing import NamedTuple

import openpyxl
import polars as pl

from mmfa.datasets.reading.dataset import Dataset
from mmfa.datasets.transfer.frames import read_frames
from mmfa.files.options import ReadOptions

INPUTS = Path(__file__).with_name("inputs")


class Read(NamedTuple):
    log: pl.DataFrame
    items: pl.DataFrame
    users: pl.DataFrame
    notes: str

    @property
    def feedback(self):
        return self.log.select("user", "item", "rating", "timestamp", "event", "value")

    def rows(self, *columns):
        return sorted(self.log.select(columns).rows(), key=str)

    @property
    def titles(self):
        return dict(self.items.select("item", "title").rows())

    @property
    def attributes(self):
        """By id: of the users if there are any, or else of the items."""
        rows = self.users if self.users.height else self.items.select("item", "attributes")
        return {key: json.loads(text) for key, text in rows.rows()}


def read(path=None, *, ratings=None, items=None, users=None, **options):
    notes = []
    frames = read_frames(Dataset.locate(path, ratings, items, ReadOptions(warn=notes.append, **options), users=users))
    return Read(*frames, "\n".join(notes))


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()

"""Which columns go to which modality."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from textwrap import shorten
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import DTypeLike

from mmfa_core.arrays import Array
from mmfa_core.column_names import IGNORE
from mmfa_core.errors import InputError
from mmfa_core.storable import storable
from mmfa_core.table.cells import Cells
from mmfa_core.table.columns import Column, TableModality
from mmfa_core.table.families import fit_column
from mmfa_core.table.sources import TableSource

_CELLS_A_BLOCK = 1 << 21


@storable("table_layout")
@dataclass(frozen=True)
class Layout:
    names: list[str]  # of all the table's columns, those left out too
    groups: list[list[Column]]  # one for each modality

    @classmethod
    def fit(cls, source: TableSource, families: Mapping[str, str], is_paper: bool) -> Self:
        for name in families.keys() - set(source.names):
            raise InputError(f"families names {name!r}, but the columns are {', '.join(source.names)}")
        groups: dict[tuple[str, str], list[Column]] = {}
        for name in source.names:
            if column := fit_column(source.column(name), families.get(name), is_paper):
                groups.setdefault((column.family, "" if column.is_scalar else name), []).append(column)
        if not groups:
            raise InputError("the table has no column to fit: each is empty, ignored, or looks like an id")
        return cls(source.names, list(groups.values()))

    @property
    def families(self) -> dict[str, str]:
        return dict.fromkeys(self.names, IGNORE) | {column.name: column.family for _, _, column in self.places()}

    def places(self) -> Iterator[tuple[int, slice, Column]]:
        """Each column, with its modality and its share of that modality's natural parameter."""
        for number, group in enumerate(self.groups):
            for place, column in enumerate(group):
                yield number, slice(place, place + 1) if column.is_scalar else slice(None), column

    def modalities(self, factors: int, is_paper: bool) -> list[TableModality]:
        return [type(group[0]).modality(group, factors + 1, is_paper) for group in self.groups]

    def encode(self, frame: pl.DataFrame, dtype: DTypeLike, first_row: int = 0) -> list[Array]:
        for _, _, column in self.places():
            if column.name not in frame:
                found = shorten(", ".join(frame.columns), 200, placeholder=" ...")
                raise InputError(
                    f"the table has no column {column.name!r}, which the model was fitted on; it has {found}"
                )
        data = []
        for group in self.groups:
            parts = [column.encode(Cells(frame[column.name], column.family, first_row)) for column in group]
            data.append(np.hstack(parts, dtype=dtype) if parts[0].ndim == 2 else parts[0])
        return data


def block_rows(cells_a_row: int) -> int:
    """How many rows a block may have for its working arrays to stay near the processor's cache."""
    return int(np.clip(_CELLS_A_BLOCK // cells_a_row, 64, 4096))

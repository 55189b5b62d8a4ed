"""A table's rows as blocks for the engine, in this process or on Dask workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import polars as pl

from mmfa_core.arrays import Array
from mmfa_core.engine.latents import Latents
from mmfa_core.engine.loop import Block, LeanBlock, Rows, RowsInMemory, Sums
from mmfa_core.kernels.packed import outer
from mmfa_core.table.model import TableModel
from mmfa_core.table.sources import Piece

# A fit needs its rows less settled than an answer does. Point scores have no prior to hold them, so they go further.
_POSTERIOR_TOLERANCE, _POINT_TOLERANCE, _MOST_ROUNDS = 1.0, 0.01, 12


def started_blocks(model: TableModel, data: Sequence[Array], start: Array) -> list[Block]:
    spans = _spans(len(start), model.block_rows)
    return [Block([*(cells[span] for cells in data), None], Latents(start[span], outer(start[span]))) for span in spans]


def lean_blocks(model: TableModel, frame: pl.DataFrame, first_row: int = 0) -> list[LeanBlock]:
    data = model.layout.encode(frame, model.rule.dtype, first_row)
    spans = _spans(frame.height, model.block_rows)
    blocks = (model.lean_block([cells[span] for cells in data], model.rule.dtype) for span in spans)
    tolerance = _POSTERIOR_TOLERANCE if model.rule.name == "posterior" else _POINT_TOLERANCE
    return [replace(block, tolerance=tolerance, most_rounds=_MOST_ROUNDS) for block in blocks]


def all_rows(model: TableModel, pieces: Sequence[Piece], client: Any) -> Rows:
    if client is None:
        return _load(model, pieces)
    shards = min(max(len(client.nthreads()), 1), len(pieces))
    return _RowsOnWorkers(client, [partial(_load, model, pieces[first::shards]) for first in range(shards)])


def _spans(height: int, most: int) -> Iterator[slice]:
    """Of equal length, and an even number of them if several, so that two threads finish together."""
    count = 1 if height <= most // 2 else 2 * -(-height // (2 * most))
    return (slice(height * n // count, height * (n + 1) // count) for n in range(count))


def _load(model: TableModel, pieces: Sequence[Piece]) -> RowsInMemory:
    return RowsInMemory([block for piece in pieces for block in lean_blocks(model, piece.read(), piece.first_row)])


class _RowsOnWorkers:
    def __init__(self, client: Any, loaders: Sequence[Callable[[], RowsInMemory]]) -> None:
        from mmfa_core.engine.distributed import DaskShards

        self._spread = DaskShards(client, loaders)

    def total(self, visit: Callable[[Block | LeanBlock], Sums]) -> Sums:
        total: Sums = self._spread.total(methodcaller("total", visit))
        return total

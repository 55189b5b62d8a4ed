"""A table's rows as blocks for the engine, in this process or on Dask workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import polars as pl

from mmfa_core.arrays import Array
from mmfa_core.engine.constants import MOST_FIT_ROUNDS, POINT_FIT_TOLERANCE, POSTERIOR_FIT_TOLERANCE
from mmfa_core.engine.latents import Latents
from mmfa_core.engine.loop import Block, LeanBlock, Rows, RowsInMemory, Sums
from mmfa_core.kernels.packed import outer
from mmfa_core.table.model import TableModel
from mmfa_core.table.sources import Partition


def started_blocks(model: TableModel, data: Sequence[Array], start: Array) -> list[Block]:
    spans = _spans(len(start), model.block_rows)
    return [Block([*(cells[span] for cells in data), None], Latents(start[span], outer(start[span]))) for span in spans]


def lean_blocks(model: TableModel, frame: pl.DataFrame, first_row: int = 0) -> list[LeanBlock]:
    data = model.layout.encode(frame, model.rule.dtype, first_row)
    spans = _spans(frame.height, model.block_rows)
    blocks = (model.lean_block([cells[span] for cells in data], model.rule.dtype) for span in spans)
    tolerance = POSTERIOR_FIT_TOLERANCE if model.rule.name == "posterior" else POINT_FIT_TOLERANCE
    return [replace(block, tolerance=tolerance, most_rounds=MOST_FIT_ROUNDS) for block in blocks]


def all_rows(model: TableModel, partitions: Sequence[Partition], client: Any) -> Rows:
    if client is None:
        return _load(model, partitions)
    shards = min(max(len(client.nthreads()), 1), len(partitions))
    return _RowsOnWorkers(client, [partial(_load, model, partitions[first::shards]) for first in range(shards)])


def _spans(height: int, most: int) -> Iterator[slice]:
    """Spans of equal length, and an even number of them if several, so that two threads finish together."""
    count = 1 if height <= most // 2 else 2 * -(-height // (2 * most))
    return (slice(height * n // count, height * (n + 1) // count) for n in range(count))


def _load(model: TableModel, partitions: Sequence[Partition]) -> RowsInMemory:
    return RowsInMemory(
        [block for partition in partitions for block in lean_blocks(model, partition.read(), partition.first_row)]
    )


class _RowsOnWorkers:
    def __init__(self, client: Any, loaders: Sequence[Callable[[], RowsInMemory]]) -> None:
        from mmfa_core.engine.distributed import DaskShards

        self._shards = DaskShards(client, loaders)

    def total(self, visit: Callable[[Block | LeanBlock], Sums]) -> Sums:
        total: Sums = self._shards.total(methodcaller("total", visit))
        return total
